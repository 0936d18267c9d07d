"""`python -m fadenum`."""

import os
import sys


def _leave_working_folder() -> None:
    """`python -m` searches it first. It stays if fadenum lies there, or if a plugin may need it."""
    plugin = os.environ.get("FADENUM_PLUGIN") or any(word.startswith("--plugin") for word in sys.argv)
    home = os.path.realpath(f"{__file__}/../..")
    if not (sys.flags.safe_path or plugin) and home != sys.path[0] == os.path.realpath(os.curdir):
        del sys.path[0]


if __name__ == "__main__":
    _leave_working_folder()
    from fadenum.cli import main

    main()
