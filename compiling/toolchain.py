"""Finds a C compiler that works: the machine's own, or else the one in PyPI's `ziglang`."""

import argparse
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from node_agent.compiled import FAILED, NO_COMPILER, NO_HEADERS, UNSUPPORTED

ZIGLANG = "ziglang>=0.13"
# Without contraction and fast-math the result does not depend on the processor's fused instructions.
FLAGS = ("-ffp-contract=off", "-fno-fast-math", "-fwrapv", "-fPIC", "-shared", "-w", "-DNDEBUG")
LINKING = ("-undefined", "dynamic_lookup") if sys.platform == "darwin" else ("-s",)
# By itself zig builds for this very processor, which an image must not, and it traps undefined behaviour.
ZIG = ("cc", "-mcpu=baseline", "-fno-sanitize=undefined")
PROBE = "#include <Python.h>\nPyObject *probe(double x) { return PyFloat_FromDouble(sqrt(x)); }\n"
# These hide the packages of the Python that is being installed into, or send a new one elsewhere.
REDIRECTING = ("PYTHONPATH", "PIP_PYTHON", "PIP_PREFIX", "PIP_TARGET", "PIP_USER")


class BuildError(Exception):
    """`reason` is one of those in `node_agent.compiled`."""

    def __init__(self, reason: str, details: str) -> None:
        super().__init__(reason, details)
        self.reason, self.details = reason, details


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    cache: Path  # zig's

    def compile(self, source: Path, target: Path, optimisation: tuple[str, ...]) -> None:
        includes = [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
        # Debian's pyconfig.h includes a file from the folder above its own.
        includes += ["-idirafter", str(Path(sysconfig.get_path("include")).parent)]
        options = [*optimisation, *FLAGS, *LINKING, *includes]
        caches = {f"ZIG_{kind}_CACHE_DIR": str(self.cache) for kind in ("GLOBAL", "LOCAL")}
        _call(*self.command, *options, str(source), "-o", str(target), **caches)


def find_compiler(folder: Path) -> Compiler:
    """If ziglang must be fetched, it is kept in `folder`."""
    if os.name != "posix":
        raise BuildError(UNSUPPORTED, f"This system is {sys.platform}.")
    header = Path(sysconfig.get_path("include"), "Python.h")
    if not header.exists():
        raise BuildError(NO_HEADERS, f"There is no {header}.")
    complaints = []
    try:
        for command in _candidates(folder):
            compiler = Compiler(command, folder / "cache")
            try:
                _probe(compiler)
                return compiler
            except BuildError as error:
                complaints.append(error.details)
    except BuildError as error:  # ziglang was not to be had
        complaints.append(error.details)
    raise BuildError(NO_COMPILER, "\n".join(complaints))


def _candidates(folder: Path) -> Iterator[tuple[str, ...]]:
    named = tuple(shlex.split(os.environ.get("CC", "")))
    yield from [named] if named else [("cc",), ("gcc",), ("clang",)]
    yield sys.executable, "-m", "ziglang", *ZIG
    yield sys.executable, str(_fetch_ziglang(folder)), *ZIG


def _probe(compiler: Compiler) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "probe.c"), Path(scratch, "probe.so")
        source.write_text(PROBE)
        compiler.compile(source, target, ())
        if not target.exists():
            raise BuildError(FAILED, f"{shlex.join(compiler.command)} wrote no file.")


def _fetch_ziglang(folder: Path) -> Path:
    """It is no build requirement, since pip gives up the whole install if it cannot get one of those."""
    package, python = folder / "packages/ziglang", sys.executable
    if not package.exists():
        try:
            _call(python, "-c", "import pip")
        except BuildError:
            _call(python, "-m", "venv", str(folder / "venv"))
            python = str(folder / "venv/bin/python")
        options = ["--disable-pip-version-check", "--retries=1", "--only-binary=:all:", *_index_options()]
        _call(python, "-m", "pip", "install", "--target", str(package.parent), *options, ZIGLANG)
    return package


def _index_options() -> list[str]:
    """Where the pip that is installing fadenum was told to look. It hands on its variables, but not these."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--no-index", action="store_true")
    for names in (("--find-links", "-f"), ("--index-url", "-i"), ("--extra-index-url",)):
        parser.add_argument(*names, action="append", default=[])
    installer = Path("/proc", os.environ.get("FADENUM_INSTALLER_PID", "none"))
    try:
        words = os.fsdecode((installer / "cmdline").read_bytes()).split("\0")
        home = (installer / "cwd").resolve()
    except OSError:
        return []
    given = vars(parser.parse_known_args(words)[0])
    options = ["--no-index"] if given.pop("no_index") else []
    for name, places in given.items():
        options += [f"--{name.replace('_', '-')}={at if '://' in at else home / at}" for at in places]
    return options


def _call(*command: str, **variables: str) -> None:
    environment = {name: value for name, value in os.environ.items() if name not in REDIRECTING} | variables
    try:
        done = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(FAILED, f"{command[0]} could not be started: {error.strerror}.") from None
    if done.returncode:
        raise BuildError(FAILED, f"{command[0]} ended with {done.returncode}. {done.stderr[-2000:]}".strip())
