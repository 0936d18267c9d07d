"""Whether the numerical core runs compiled. `COMPILED` says so, and `WHY_NOT` gives the reason.

The core's modules use each other's C types, so all of them come from one build, or else all from their
source. A build is used only while the source is the one that it was made from.
"""

import json
import os
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import source_hash, spec_from_file_location
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("node_agent", "coordinator")
MARK = "# cython: infer_types=True"  # the first line of a core module
SUFFIX = EXTENSION_SUFFIXES[0]
# A build writes this last: its modules and the fingerprint of their source, or else why it failed.
MANIFEST = Path("node_agent", f"_built{SUFFIX}.json")
CHECKED_FOLDER = Path("build", "checked")  # has the build with bounds checks, laid out like the source

UNCOMPILED, CHECKED = "FADENUM_UNCOMPILED", "FADENUM_CHECKED"

ASKED = f"{UNCOMPILED} is set"
NOT_BUILT = "it was not built for this Python"
STALE = "its source has changed since it was built"
NO_HEADERS = "Python's header files were missing when it was to be built"
NO_COMPILER = "no C compiler worked when it was to be built"
FAILED = "its build failed"
UNSUPPORTED = "it can be built only on Linux and macOS"


def is_set(variable: str) -> bool:
    return os.environ.get(variable, "").strip().lower() not in ("", "0", "false", "no", "off")


def extension(folder: Path, module: str) -> Path:
    return folder / (module.replace(".", "/") + SUFFIX)


def fingerprint(root: Path) -> str:
    """Of the core's source. It goes by content, since installing and git do not keep a file's time."""
    texts = sorted(text for package in PACKAGES for text in _core_texts(str(root / package), package))
    return source_hash(b"\0".join(texts)).hex()


def _core_texts(folder: str, package: str) -> Iterator[bytes]:
    """Each after its name. Every process does this as it starts, and pathlib would take far longer."""
    for entry in os.scandir(folder):
        name = f"{package}.{entry.name}"
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _core_texts(entry.path, name)
        elif name.endswith(".py") and entry.is_file():
            with open(entry, "rb", buffering=0) as file:  # noqa: PTH123
                if file.read(len(MARK)) == MARK.encode():
                    yield name.encode() + file.readall()


class _Finder:
    """Comes before Python's own, which would take any extension module that lies beside a source file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._written_at: dict[str, int] = {}  # of each module that is to come from the build
        self.why_not = ASKED if is_set(UNCOMPILED) else self._take_build()

    def _take_build(self) -> str | None:
        try:
            manifest = json.loads((self._folder / MANIFEST).read_bytes())
            if "failure" in manifest:
                return str(manifest["failure"])
            if manifest["source"] != fingerprint(ROOT):
                return STALE
            self._written_at = {name: self._written(name) for name in manifest["modules"]}
        except (OSError, ValueError, KeyError):
            return NOT_BUILT
        return None

    def _written(self, name: str) -> int:
        return extension(self._folder, name).stat().st_mtime_ns

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not path or name.partition(".")[0] not in PACKAGES:
            return None
        if name in self._written_at:
            file = extension(self._folder, name)
            if not file.exists() or self._written(name) != self._written_at[name]:
                raise ImportError("fadenum's core was built anew while this program ran; start it again")
            return spec_from_file_location(name, file)
        if not (unused := extension(ROOT, name)).exists():
            return None
        source = unused.with_name(f"{name.rpartition('.')[2]}.py")
        if not source.exists():
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        return spec_from_file_location(name, source)


_finder = _Finder(ROOT / CHECKED_FOLDER if is_set(CHECKED) else ROOT)
sys.meta_path.insert(0, _finder)

WHY_NOT = _finder.why_not
COMPILED = WHY_NOT is None
