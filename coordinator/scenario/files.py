"""Scenarios from and to files."""

import os
import shutil
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

from coordinator.reading import parse_toml, read_toml
from coordinator.reading.formats import ARRAYS
from coordinator.reading.notes import warn
from coordinator.reading.toml import FreeTable
from coordinator.reading.validation import fold_keys
from coordinator.scenario.layout import to_toml
from coordinator.scenario.overrides import apply_overrides
from coordinator.scenario.schema import Scenario
from coordinator.writing import draft_of
from node_agent.errors import InputError
from node_agent.text import near

SCENARIO_FILE = "scenario.toml"

_BUILTIN = resources.files("coordinator.scenario") / "builtin"
# For each trace that a file named: that file's folder, if the trace lies outside it. A Scenario is only its
# tables, so that a changed copy would not know where it came from.
_foreign_traces: dict[str, str | None] = {}


def builtin_names() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _BUILTIN.iterdir())


def builtin_text(name: str) -> str:
    if name not in builtin_names():
        raise InputError(
            f"{name}: no such file, and no built-in scenario of that name "
            f"({', '.join(builtin_names())}){near(name, builtin_names())}"
        )
    return (_BUILTIN / f"{name}.toml").read_text(encoding="utf-8")


def starter_text() -> str:
    """A small scenario that explains its keys."""
    return (resources.files("coordinator.scenario") / "starter.toml").read_text(encoding="utf-8")


def write_new(path: Path, text: str, replace: bool = False) -> None:
    """Writes a scenario's text, but over an existing file only if asked.

    A link is replaced and not followed, unless it is a device's name, such as /dev/stdout.
    """
    try:
        is_device = os.path.normpath(path.absolute()).startswith(("/dev/", "/proc/"))
        if replace and path.is_symlink() and not is_device:
            path.unlink()
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("w" if replace else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"{path} exists already; choose another name, or add --force to replace it"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def load(source: str | Path = "paper", overrides: Mapping[str, object] | None = None) -> Scenario:
    """A scenario file, a run's folder, or a built-in name. `overrides` has dotted keys: {"run.slots": 10}."""
    path = Path(source)
    try:
        # A file named like a built-in scenario hides it. A folder does not: results get such names.
        builtin = not path.exists() or (path.is_dir() and str(source) in builtin_names())
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}") from None
    if builtin:
        return loads(builtin_text(str(source)), overrides=overrides)
    if path.is_dir():
        path /= SCENARIO_FILE
    data = read_toml(path)
    try:
        name = path.name.removesuffix(".gz").removesuffix(".toml").encode(errors="replace").decode().strip()
        scenario = _build({"name": name or "scenario", **fold_keys(data)}, path.parent, overrides)
        return _note_trace(scenario, path.parent)
    except InputError as error:
        raise InputError(f"{path}{' with the overrides' if overrides else ''}: {error}") from None


def loads(text: str, base: Path | None = None, overrides: Mapping[str, object] | None = None) -> Scenario:
    """From TOML. A trace's path is relative to `base`, or else to the working folder."""
    scenario = _build(fold_keys(parse_toml(text, "scenario")), base, overrides)
    # A record names the trace where it first lay, so it must not overrule what a scenario file has shown.
    return (
        scenario if base is None or scenario.channel.file in _foreign_traces else _note_trace(scenario, base)
    )


def _build(data: FreeTable, base: Path | None, overrides: Mapping[str, object] | None) -> Scenario:
    # This comes before the overrides: a path in a flag is relative to where it was typed.
    if base is not None and isinstance(data.get("channel"), dict):
        channel = data["channel"] = fold_keys(data["channel"])
        if isinstance(file := channel.get("file"), str) and file.strip():
            channel["file"] = str(base / file.strip().replace("\\", "/"))
    return Scenario.from_dict(apply_overrides(data, overrides or {}))


def _note_trace(scenario: Scenario, folder: Path) -> Scenario:
    if trace := scenario.channel.file:
        home = os.path.realpath(folder)
        _foreign_traces[trace] = None if Path(os.path.realpath(trace)).is_relative_to(home) else home
    return scenario


def dumps(scenario: Scenario) -> str:
    """TOML with every default filled in, which loads back equal."""
    return to_toml(scenario.tables())


def save(scenario: Scenario, folder: str | Path) -> Path:
    """Writes scenario.toml, and a copy of the trace if there is one, so that the folder repeats the run."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    tables = scenario.tables()
    file = tables["channel"].pop("file", None)
    if scenario.channel.model == "trace":
        trace = Path(file)
        if not trace.is_file():
            raise InputError(f"channel.file: there is no file {trace}")
        # Readers know a packed file by its content, so the suffix is only for people.
        packed = trace.suffix if trace.suffix in (".gz", ".bz2", ".xz", ".zip") else ""
        suffix = Path(trace.name.removesuffix(packed)).suffix.lower()
        if suffix not in (".xlsx", *ARRAYS.values()):
            suffix = ".csv" if scenario.links[0].columns else ""
        copy = folder / f"trace{suffix}{packed}"
        if not (copy.exists() and copy.samefile(trace)):
            if home := _foreign_traces.get(file):
                warn(
                    trace.resolve(),
                    0,
                    f"this trace lies outside the scenario's folder {home}, and is copied with it. "
                    "Look at it before you share the copy",
                )
            with trace.open("rb") as original, draft_of(copy) as draft:
                shutil.copyfileobj(original, draft)
        tables["channel"]["file"] = copy.name
    path = folder / SCENARIO_FILE
    with draft_of(path) as draft:
        draft.write(to_toml(tables).encode())
    return path
