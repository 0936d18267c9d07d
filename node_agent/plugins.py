"""The registry of rules, problems and terms, and the two ways in: entry points and named files.

Code is loaded only by the `load_*` functions, which a process calls for what its own command line and
installation name. A name in a scenario or a message is only ever looked up. The built-in rules take their
names first, since importing the base of any rule imports them all.
"""

import hashlib
import sys
import traceback
import types
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from node_agent.errors import InputError
from node_agent.text import near

Options = Mapping[str, Any]  # [algorithm.options] or [problem.options]: whatever a user's class takes

ENTRY_POINT_GROUP = "fadenum.plugins"

_classes: dict[str, dict[str, type]] = {"rule": {}, "problem": {}, "term": {}}
_files: dict[Path, str] = {}
_sources: dict[str, str] = {}


def register(kind: str, name: str, cls: type) -> None:
    """A later class takes an earlier one's name, as when a notebook's cell is run again. Ours are kept."""
    if not isinstance(name, str) or not name:
        raise InputError(f"the name of {cls.__qualname__} must be text")
    known = _classes[kind].get(name)
    if known and is_built_in(known):
        raise InputError(f"{name!r} is a built-in {kind}; give {cls.__qualname__} another name")
    _classes[kind][name] = cls


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith(("node_agent.", "coordinator."))


def is_from_file(cls: type) -> bool:
    return cls.__module__.startswith("fadenum_plugin_")


def names(kind: str) -> list[str]:
    return sorted(_classes[kind])


def find(kind: str, name: str, also: tuple[str, ...] = ()) -> type[Any]:
    """The class registered under `name`. `also` are further names to suggest."""
    known = [*also, *names(kind)]
    if name in _classes[kind]:
        return _classes[kind][name]
    raise InputError(
        f"unknown {kind} {name!r}{near(name, known) or '.'} Known: {', '.join(known) or 'none'}. "
        "For your own, give every process its file with --plugin."
    )


def find_same(kind: str, name: str, module: str) -> type[Any]:
    """As `find`, if it is the coordinator's class too. A plugin file's module is named after its text."""
    cls = find(kind, name)
    if cls.__module__ != module:
        raise InputError(
            f"this node's {kind} {name!r} is not the same code as the coordinator's. "
            "Give every process the same file with --plugin."
        )
    return cls


@cache
def load_entry_points() -> None:
    """Import what installed packages offer. One that is broken must not stop runs that do not use it."""
    from importlib.metadata import entry_points

    earlier = {kind: dict(classes) for kind, classes in _classes.items()}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            warnings.warn(f"the plugin {entry.name!r} did not load: {describe(error)}", stacklevel=1)
    for kind, classes in earlier.items():  # a user's edited copy of an installed class must win
        _classes[kind].update(classes)


def load_file(path: str | Path) -> None:
    """Run a Python file, which registers the rules and problems that it defines."""
    from importlib.util import decode_source

    path = Path(path).resolve()
    try:
        text = decode_source(path.read_bytes())
    except (OSError, SyntaxError, UnicodeDecodeError) as error:
        raise InputError(
            f"cannot read the plugin {path}: {getattr(error, 'strerror', None) or error}"
        ) from None
    if _files.get(path) != text:
        load_source(str(path), text)
        _files[path] = text


def load_source(name: str, text: str) -> None:
    """As `load_file`, for a worker that does not share the file system."""
    if _sources.get(name) == text:
        return
    module = types.ModuleType(f"fadenum_plugin_{hashlib.sha256(text.encode()).hexdigest()[:12]}")
    module.__file__ = name
    sys.modules[module.__name__] = module
    try:
        exec(compile(text, name, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"the plugin {name} did not load: {describe(error)}") from error
    _sources[name] = text


def files() -> list[Path]:
    return list(_files)


def sources() -> dict[str, str]:
    return dict(_sources)


def describe(error: BaseException) -> str:
    """An error of a user's code in one line, with the last line of a plugin that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = str(Path(__file__).parent), "node_agent/", "coordinator/"  # compiled code has relative paths
    theirs = [f for f in frames if f.filename in _sources or f.name == "<module>"] or [
        f for f in frames if not f.filename.startswith(ours)
    ]
    where = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{where}"
