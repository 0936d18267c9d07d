"""Compiles the core, and puts each extension module beside its source: `python -m compiling.build`.

Only the modules that have changed are compiled again.
"""

import argparse
import filecmp
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import chdir, contextmanager
from pathlib import Path

import Cython

from compiling.declarations import Module, Sources
from compiling.toolchain import FLAGS, BuildError, Compiler, find_compiler
from node_agent import compiled
from node_agent.compiled import FAILED, MANIFEST, SUFFIX, extension

# Cython's own support code is built once, into this module, and not into every other.
SUPPORT = "node_agent.numerics._cython"
# Most of the C is Cython's handling of Python objects. Inlining that, or -O2, doubles the time of a build.
LIGHT = ("-O1", "-DCYTHON_INLINE=")
THOROUGH, UNOPTIMISED = ("-O2",), ("-O0",)
HOTTEST = ("elimination", "matrix", "pivoting")  # the modules that have most of the arithmetic
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # the declarations say it all
    "cdivision": True,
    "cpow": True,
    "wraparound": False,
    "auto_pickle": False,
    "binding": False,
}
CHECKS = ("boundscheck", "initializedcheck", "nonecheck")


def build(root: Path, into: Path, work: Path, checked: bool = False) -> None:
    """Puts the whole core under `into`, or else only why not. `work` keeps what can be reused."""
    with _alone_in(work):
        try:
            source = compiled.fingerprint(root)
            made = _make(Sources(root).core, work, checked)
        except BuildError as error:
            _place({}, into, {"failure": error.reason})
            raise
        _place(made, into, {"source": source, "modules": sorted(made)})


@contextmanager
def _alone_in(work: Path) -> Iterator[None]:
    work.mkdir(parents=True, exist_ok=True)
    with (work / "lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _make(core: dict[str, Module], work: Path, checked: bool) -> dict[str, Path]:
    """Each module's compiled file. Its name has a hash of all that it is made from."""
    folder = work / f"{sys.implementation.cache_tag}{'-checked' * checked}"
    longest_first = sorted(core, key=lambda name: -len(core[name].text))
    made = {name: folder / f"{name}-{_stamp(name, core, checked)}.so" for name in (SUPPORT, *longest_first)}
    if missing := [name for name, file in made.items() if not file.exists()]:
        compiler, tree = find_compiler(work / "ziglang"), folder / "source"
        print(f"Compiling {len(missing)} of the core's {len(made)} modules.", file=sys.stderr, flush=True)
        _lay_out(core, tree)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        pool = ProcessPoolExecutor(min(cores, len(missing)))
        try:
            jobs = [pool.submit(_compile, name, tree, made[name], compiler, checked) for name in missing]
            for job in as_completed(jobs):
                job.result()
        finally:
            pool.shutdown(cancel_futures=True)
    for outdated in set(folder.glob("*.so")) - set(made.values()):
        outdated.unlink()
    return made


def _optimisation(name: str, checked: bool) -> tuple[str, ...]:
    return UNOPTIMISED if checked else THOROUGH if name.endswith(HOTTEST) else LIGHT


def _stamp(name: str, core: dict[str, Module], checked: bool) -> str:
    inputs: list[object] = [Cython.__version__, SUFFIX, os.environ.get("CC", ""), DIRECTIVES, CHECKS, FLAGS]
    inputs.append(_optimisation(name, checked))
    if module := core.get(name):
        inputs += [module.text, *(core[other].declarations for other in sorted({name, *module.needs}))]
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]


def _lay_out(core: dict[str, Module], tree: Path) -> None:
    """A copy of the core for Cython, with each module's declarations beside it."""
    shutil.rmtree(tree, ignore_errors=True)
    for module in core.values():
        copy = tree / module.relative
        copy.parent.mkdir(parents=True, exist_ok=True)
        for package in module.relative.parents[:-1]:
            (tree / package / "__init__.py").touch()
        copy.write_text(module.text, encoding="utf-8")
        copy.with_suffix(".pxd").write_text(module.declarations, encoding="utf-8")


def _compile(name: str, tree: Path, target: Path, compiler: Compiler, checked: bool) -> None:
    from Cython.Build.SharedModule import generate_shared_module
    from Cython.Compiler.Main import CompilationOptions, compile_single

    stem = name.replace(".", "/")
    with chdir(tree):
        if name == SUPPORT:
            generate_shared_module(CompilationOptions(shared_c_file_path=f"{stem}.c", language_level=3))
        else:
            options = CompilationOptions(
                compiler_directives=DIRECTIVES | dict.fromkeys(CHECKS, checked),
                shared_utility_qualified_name=SUPPORT,
                include_path=["."],
            )
            if compile_single(f"{stem}.py", options, name).num_errors:
                raise BuildError(FAILED, f"Cython could not translate {name}.")
    compiler.compile(tree / f"{stem}.c", tree / f"{stem}.so", _optimisation(name, checked))
    (tree / f"{stem}.so").replace(target)


def _place(made: dict[str, Path], into: Path, manifest: dict[str, object]) -> None:
    """While the files are of two builds there is no manifest, and so nothing loads them."""
    wanted = {extension(into, name): file for name, file in made.items()}
    present = {file for package in compiled.PACKAGES for file in (into / package).rglob(f"*{SUFFIX}")}
    right = {file for file in present & wanted.keys() if filecmp.cmp(file, wanted[file], shallow=False)}
    path, text = into / MANIFEST, json.dumps(manifest)
    if right == present == wanted.keys() and path.exists() and path.read_text() == text:
        return
    path.unlink(missing_ok=True)
    for file in present - right:
        file.unlink()  # writing over it would crash a program that has it loaded
    for file in wanted.keys() - right:
        file.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(wanted[file], file)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def main() -> None:
    root = compiled.ROOT
    parser = argparse.ArgumentParser("python -m compiling.build", description=__doc__)
    aside = f"check every index, in a build of its own that {compiled.CHECKED}=1 selects"
    parser.add_argument("--checked", action="store_true", help=aside)
    parser.add_argument("--into", type=Path, help="put the modules under this folder, not beside the source")
    parser.add_argument("--work", type=Path, default=root / "build", help="keep here what can be reused")
    given = parser.parse_args()
    if compiled.is_set(compiled.UNCOMPILED):
        return
    into = given.into or (root / compiled.CHECKED_FOLDER if given.checked else root)
    try:
        build(root, into, given.work.absolute(), given.checked)
    except BuildError as error:
        sys.exit(f"{error.details}\nThe core is not compiled, because {error.reason}.")


if __name__ == "__main__":
    main()
