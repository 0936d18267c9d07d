"""Compiles the core, and puts each extension module beside its source: `python -m compiling.build`."""

import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from pathlib import Path

from compiling.declarations import Module, Sources

ROOT = Path(__file__).parent.parent
SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")
# Cython's own support code is built once, into this module, and not into every other.
SUPPORT = "node_agent.numerics._cython"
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
# Without contraction and fast-math the result does not depend on the processor's fused instructions.
FLAGS = ("-O1", "-ffp-contract=off", "-fwrapv", "-fPIC", "-shared", "-w", "-s", "-DNDEBUG")


def build(root: Path, folder: Path, checked: bool = False) -> None:
    """`folder` keeps what lets the next build skip the modules that have not changed."""
    core, jobs = Sources(root).core, []
    for module in core.values():
        copy = folder / module.relative
        copy.parent.mkdir(parents=True, exist_ok=True)
        for package in module.relative.parents[:-1]:
            (folder / package / "__init__.py").touch()
        shutil.copyfile(module.path, copy)
        copy.with_suffix(".pxd").write_text(module.declarations, encoding="utf-8")
    stamps = {SUPPORT: "1"} | {name: _stamp(module, core, checked) for name, module in core.items()}
    for name, stamp in stamps.items():
        file, target = folder / f"{name}.stamp", root / (name.replace(".", "/") + SUFFIX)
        if not (target.exists() and file.exists() and file.read_text() == stamp):
            jobs.append((name, folder, target, checked, stamp))
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        for job in [pool.submit(_compile, *job) for job in jobs]:
            job.result()


def _stamp(module: Module, core: dict[str, Module], checked: bool) -> str:
    inputs = [module.text, *(core[name].declarations for name in sorted({module.name, *module.needs}))]
    return hashlib.sha256(repr((inputs, DIRECTIVES, FLAGS, checked)).encode()).hexdigest()


def _compile(name: str, folder: Path, target: Path, checked: bool, stamp: str) -> None:
    from Cython.Build.SharedModule import generate_shared_module
    from Cython.Compiler.Main import CompilationOptions, compile_single

    stem = name.replace(".", "/")
    with chdir(folder):
        if name == SUPPORT:
            generate_shared_module(CompilationOptions(shared_c_file_path=f"{stem}.c", language_level=3))
        else:
            options = CompilationOptions(
                compiler_directives=DIRECTIVES | dict.fromkeys(CHECKS, checked),
                shared_utility_qualified_name=SUPPORT,
                include_path=["."],
            )
            if compile_single(f"{stem}.py", options, name).num_errors:
                raise SystemExit(f"Cython could not compile {name}")
        include = sysconfig.get_path("include")
        subprocess.run(["cc", *FLAGS, f"-I{include}", f"{stem}.c", "-o", f"{stem}{SUFFIX}"], check=True)
        shutil.move(f"{stem}{SUFFIX}", target)
        Path(f"{name}.stamp").write_text(stamp)


if __name__ == "__main__":
    build(ROOT, ROOT / "build", "--checked" in sys.argv)
