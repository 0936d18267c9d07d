"""What a worker that shares no files with us needs beside a scenario: the trace and the user's code."""

import hashlib
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cloudpickle

from coordinator.measurement import Measurement
from coordinator.reading.notes import kept_warnings
from coordinator.scenario import Scenario
from node_agent import __version__, plugins
from node_agent.errors import ClusterError, InputError


@dataclass(frozen=True)
class Parcel:
    """`code` changes with fadenum's version and the user's code, and `data` with the trace."""

    version: str
    sources: dict[str, str]
    classes: bytes
    trace: bytes | None
    code: str
    data: str
    measurement: Measurement | None = None  # with one, a run is a replay of that cluster

    @cached_property
    def cluster(self) -> tuple[str, ...]:
        """Changes with the measurement. What was estimated is left out, or no study would ever resume."""
        if not (measured := self.measurement):
            return ()
        estimated = set(measured.estimated)
        text = measured.model_dump_json(exclude={"work": estimated, "overload": estimated, "estimated": True})
        return (digest(text.encode()),)

    @contextmanager
    def unpacked(self, scenario: Scenario) -> Iterator[Scenario]:
        """On the worker: registers the user's classes, and yields the scenario with a trace of its own."""
        if self.version != __version__:
            raise ClusterError(f"the worker has fadenum {__version__}, and the study {self.version}")
        plugins.load_entry_points()
        for name, text in self.sources.items():
            plugins.load_source(name, text)
        # Always anew: a worker that served another study may know another class by the same name.
        for kind, name, cls in pickle.loads(self.classes):
            plugins.register(kind, name, cls)
        if self.trace is None:
            yield scenario
            return
        # The study has shown the trace's warnings, and each outcome has them again.
        with tempfile.TemporaryDirectory(prefix="fadenum-") as folder, kept_warnings():
            copy = Path(folder) / "trace"
            copy.write_bytes(self.trace)
            yield scenario.with_overrides({"channel.file": str(copy)})


class Packer:
    """Makes one parcel for all scenarios with the same rule, problem and trace."""

    def __init__(self, measurement: Measurement | None = None) -> None:
        self._measurement = measurement
        self._parcels: dict[tuple[str, str, str | None], Parcel] = {}
        self._traces: dict[str, bytes] = {}

    def pack(self, scenario: Scenario) -> Parcel:
        file = scenario.channel.file if scenario.channel.model == "trace" else None
        key = scenario.algorithm.name, scenario.problem.name, file
        if key not in self._parcels:
            classes = _user_classes(scenario)
            packed = _pickle(classes)
            sources = plugins.sources() if classes else {}
            trace = None if file is None else self._read(file)
            code = digest(__version__.encode(), *(_source(cls) or packed for _, _, cls in classes))
            self._parcels[key] = Parcel(
                __version__, sources, packed, trace, code, digest(trace or b""), self._measurement
            )
        return self._parcels[key]

    def _read(self, file: str) -> bytes:
        if file not in self._traces:
            try:
                self._traces[file] = Path(file).read_bytes()
            except OSError as error:
                raise InputError(f"channel.file: cannot read {file}: {error.strerror}") from None
        return self._traces[file]


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]


def _user_classes(scenario: Scenario) -> list[tuple[str, str, type]]:
    plugins.load_entry_points()
    wanted = [("rule", scenario.algorithm.name)]
    if not scenario.problem.is_physical_layer:
        wanted += [("problem", scenario.problem.name), *(("term", name) for name in plugins.names("term"))]
    found = [(kind, name, plugins.find(kind, name)) for kind, name in wanted]
    return [entry for entry in found if not plugins.is_built_in(entry[2])]


def _pickle(classes: list[tuple[str, str, type]]) -> bytes:
    """A class of a script, a notebook or a module beside them goes whole. Workers can load the others."""
    whole = []
    for name in {base.__module__ for _, _, cls in classes for base in cls.__mro__}:
        file = getattr(sys.modules.get(name), "__file__", None)
        ours = name.startswith(("fadenum.", "coordinator.", "node_agent.", "fadenum_plugin_"))
        installed = not file or Path(file).is_relative_to(sys.base_prefix) or "-packages" in file
        if not (ours or installed or name in cloudpickle.list_registry_pickle_by_value()):
            whole.append(sys.modules[name])
            cloudpickle.register_pickle_by_value(whole[-1])
    try:
        return bytes(cloudpickle.dumps(classes))
    except (TypeError, pickle.PicklingError) as error:
        names = ", ".join(repr(name) for _, name, _ in classes)
        raise InputError(f"{names} cannot be sent to a worker ({error}); load it as a plugin file") from None
    finally:
        for module in whole:
            cloudpickle.unregister_pickle_by_value(module)


def _source(cls: type) -> bytes:
    """The text of the files that define a class and its bases. Nothing for a class of a notebook."""
    texts = []
    for base in cls.__mro__:
        if plugins.is_built_in(base) or base.__module__ in sys.stdlib_module_names:
            continue
        file = getattr(sys.modules.get(base.__module__), "__file__", None) or ""
        if plugins.is_from_file(base):
            texts.append(base.__module__.encode())  # named after its text
        elif Path(file).is_file():
            texts.append(Path(file).read_bytes())
        else:
            return b""
    return b"".join(texts)
