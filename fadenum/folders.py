"""Where a run, a study or a deployment writes. Of all that want one folder at once, exactly one gets it."""

import atexit
import itertools
import re
import time
from contextlib import suppress
from pathlib import Path

from node_agent.errors import InputError

MARKER = ".claimed"
FIGURES = "figures"  # of a report


def check_folder(out: Path) -> Path:
    """Make the folder, or accept an empty one. Another process may still take it."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise _taken(out)
    except OSError as error:
        raise _unusable(out, error) from None
    return out


def claim_folder(out: Path, first: str) -> Path:
    """Take a new or empty folder, by making its `first` entry: an empty file, or a folder if it ends in /.

    Only one process can make the marker, on network file systems too, and it stands until the entry does.
    """
    marker = check_folder(out) / MARKER
    try:
        marker.touch(exist_ok=False)
        try:
            if any(entry != marker for entry in out.iterdir()):
                raise _taken(out)
            (Path.mkdir if first.endswith("/") else Path.touch)(out / first)
        finally:
            marker.unlink()
    except FileExistsError:
        raise _taken(out) from None
    except OSError as error:
        raise _unusable(out, error) from None
    return out


def fresh_folder(parent: Path, name: str) -> Path:
    """Make a new folder under `parent`, from the date and the safe letters of `name`.

    If it is still empty at exit, as after a refused scenario, it is removed.
    """
    stem = f"{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')[:40] or 'run'}-{time.strftime('%Y%m%d-%H%M%S')}"
    for number in itertools.count(1):
        folder = parent / (f"{stem}-{number}" if number > 1 else stem)
        try:
            if not parent.is_dir():
                parent.mkdir(parents=True, exist_ok=True)
                atexit.register(_remove_if_empty, parent.absolute())
            with suppress(FileExistsError):
                folder.mkdir(parents=True)  # another process may just have removed the parent
                break
        except OSError as error:
            raise _unusable(folder, error) from None
    atexit.register(_remove_if_empty, folder.absolute())
    return folder


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _taken(out: Path) -> InputError:
    return InputError(f"{out} is not empty, and results are never overwritten; choose another --out")


def _unusable(out: Path, error: OSError) -> InputError:
    return InputError(f"cannot use {out} as the output folder: {error.strerror}")
