"""Where the processes that we start look for modules.

Python puts the working folder, or the script's, before all else. A `random.py` that lies there would then be
run in place of the real one, and the folder may be someone else's.
"""

import os
import site
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path


def search_path() -> list[str]:
    """Ours, less the `user_folders`."""
    left_out = user_folders()
    # What is no file stays as it is: an editable installation may have put a mere token there.
    paths = (
        os.path.realpath(entry) if os.access(entry or os.curdir, os.F_OK) else str(entry)
        for entry in sys.path
    )
    return [path for path in paths if path not in left_out]


def search_variables() -> dict[str, str]:
    """The environment in which a new Python has that path from its start."""
    return {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(search_path())}


def user_folders() -> list[str]:
    """The working folder and the script's, if they are on our path and nothing was installed there."""
    script = getattr(sys.modules["__main__"], "__file__", None) or "file"
    folders = {os.path.realpath(os.curdir), str(Path(script).resolve().parent)}
    folders -= set(map(os.path.realpath, _installed()))
    return [path for path in map(os.path.realpath, sys.path) if path in folders]


def _installed() -> list[str | Path]:
    """The folders of fadenum, the libraries, PYTHONPATH and editable installations."""
    libraries = [*site.getsitepackages(), site.getusersitepackages()]
    named = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    folders: list[str | Path] = [Path(__file__).parents[1], sysconfig.get_path("stdlib"), *libraries, *named]
    for listing in (file for library in libraries for file in Path(library).glob("*.pth")):
        with suppress(OSError):
            folders += [listing.parent / os.fsdecode(line) for line in listing.read_bytes().splitlines()]
    return folders
