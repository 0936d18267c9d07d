"""Starts a worker of the local pool, out of the reach of Ctrl-C and of the files in the working folder.

loky starts its processes with `python -m` and `python -c`, and then gives a worker our own `sys.path`.
"""

import os
import signal
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from multiprocessing import resource_tracker
from pathlib import Path

import loky
from loky.backend import resource_tracker as loky_tracker
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

from coordinator.search_path import search_path, search_variables, user_folders
from fadenum import streams
from fadenum.studies.common.watchdog import Pulse, listen
from node_agent import plugins

THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_starting = threading.RLock()  # the path and the environment are the whole process's


def start_executor(scratch: Path, pulse_file: Path) -> loky.ProcessPoolExecutor:
    """With one worker, which writes the pulse of its runs to the file."""
    variables = search_variables()
    # The trackers take our environment, but ignore it if we were started with `python -E`, as by pipx.
    with _starting, _environment(variables) as usual, chdir(sysconfig.get_path("stdlib")):
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()
    return loky.ProcessPoolExecutor(
        1,
        context=_Context(),
        initializer=_prepare,
        initargs=(os.getpid(), pulse_file, usual, _helpers()),
        env=dict.fromkeys(THREAD_COUNTS, "1") | {"TMPDIR": str(scratch)} | variables,
    )


class _GuardedLokyProcess(LokyProcess):
    def start(self) -> None:
        """loky also calls this from a thread of its own, to replace a worker whose memory has grown."""
        with _starting:
            # The new process inherits this mask. A tracker that started here would lift it.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            ours, sys.path = sys.path, search_path()
            try:
                super().start()
            finally:
                sys.path = ours
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class _Context(LokyContext):
    Process = _GuardedLokyProcess


@dataclass(frozen=True)
class _Helpers:
    """Finds the modules that a user's rule or problem may import from beside their script."""

    folders: list[str]
    imported: set[str]  # by the script, from those folders. Only these come before a library of their name

    def install(self) -> None:
        sys.meta_path.insert(0, self)
        sys.path += self.folders

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, self.folders) if name in self.imported else None


def _helpers() -> _Helpers | None:
    """None unless the user has code of their own, and their Python searches such a folder already."""
    classes = [plugins.find(kind, name) for kind in ("rule", "problem") for name in plugins.names(kind)]
    if all(plugins.is_built_in(cls) or cls.__module__.startswith("fadenum.") for cls in classes):
        return None
    folders, imported = user_folders(), set()
    for name, module in list(sys.modules.items()):
        if "." not in name and (spec := getattr(module, "__spec__", None)) and spec.has_location:
            file = Path(spec.origin)
            if os.path.realpath(file.parents[1] if file.stem == "__init__" else file.parent) in folders:
                imported.add(name)
    return _Helpers(folders, imported)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[dict[str, str | None]]:
    """Yields the values that these replace."""
    usual = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield usual
    finally:
        _restore(usual)


def _restore(variables: Mapping[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def _prepare(
    parent: int, pulse_file: Path, usual: Mapping[str, str | None], helpers: _Helpers | None
) -> None:
    """In the worker, before its first task."""
    streams.harden()
    os.dup2(2, 1)  # what a user's rule prints must not land in the command's JSON
    sys.stdout = sys.stderr
    _restore(usual)  # for the programs that a user's rule may start
    if helpers:
        helpers.install()

    def write_pulse(pulse: Pulse) -> None:
        with suppress(OSError):  # on a full disk it is the record's error that ends the run
            pulse_file.write_text(str(pulse))

    listen(write_pulse)

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
