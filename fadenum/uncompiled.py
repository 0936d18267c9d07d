"""Tells a user that the core runs uncompiled, and which command cures that."""

import json
import logging
import shlex
import shutil
import sys
from functools import cache
from pathlib import Path

from node_agent import compiled

PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"
# For each package manager, the command that installs a C compiler and Python's headers.
TOOLS = {
    "apt-get": f"sudo apt-get install gcc {PYTHON}-dev",
    "dnf": f"sudo dnf install gcc {PYTHON}-devel",
    "apk": "sudo apk add gcc musl-dev python3-dev",
    "pacman": "sudo pacman -S gcc",
    "xcode-select": "xcode-select --install",
}


def core_line() -> str:
    if compiled.COMPILED:
        return "The core is compiled."
    return f"The core is not compiled, so fadenum is slower: {compiled.WHY_NOT}. To cure that, {_cure()}"


@cache
def warn_if_uncompiled() -> None:
    """Once in a process, however many runs it makes."""
    if not compiled.COMPILED:
        logging.getLogger("fadenum").warning("Warning: %s", core_line())


def _cure() -> str:
    why = compiled.WHY_NOT
    if why == compiled.ASKED:
        return f"run: unset {compiled.UNCOMPILED}"
    if why == compiled.UNSUPPORTED:
        return "install fadenum in Linux, which on Windows you get with: wsl --install"
    again = _build_command()
    if not again and Path("/.dockerenv").exists():
        offline = "sudo compose/offline.sh base && compose/offline.sh wheels"
        return f"build the image again (if offline, after `{offline}`): docker compose build --no-cache"
    where = "run" if again else "run in fadenum's source folder"
    steps = [again or _reinstall(".")]
    if why in (compiled.NO_COMPILER, compiled.NO_HEADERS, compiled.FAILED):
        if tools := next((command for name, command in TOOLS.items() if shutil.which(name)), None):
            steps.insert(0, tools)
        else:
            where = f"install a C compiler and Python's headers, and {where}"
    return f"{where}: {' && '.join(steps)}"


def _build_command() -> str | None:
    """None if the source that fadenum was installed from is not known, or is gone."""
    root = compiled.ROOT
    if not (root / "compiling/build.py").exists():
        return _reinstall(source) if (source := _installed_from()) else None
    if Path(sys.prefix) == root / ".venv" and (root / "Makefile").exists():
        target = "checked-core" if compiled.is_set(compiled.CHECKED) else "core"
        return shlex.join(["make", "-C", str(root), target])
    return _pip_install("--editable", str(root))


def _installed_from() -> str | None:
    """What pip noted of it (PEP 610). A wheel does not count, since installing one compiles nothing."""
    from urllib.request import url2pathname

    note = next(compiled.ROOT.glob("fadenum-*.dist-info/direct_url.json"), None)
    if note is None:
        return None
    origin = json.loads(note.read_bytes())
    url: str = origin["url"]
    if vcs := origin.get("vcs_info"):
        return f"{vcs['vcs']}+{url}@{vcs['commit_id']}"
    if url.endswith(".whl"):
        return None
    if not url.startswith("file://"):
        return url
    path = url2pathname(url.removeprefix("file://"))
    return path if Path(path).exists() else None


def _reinstall(source: str) -> str:
    return _pip_install("--force-reinstall", "--no-cache-dir", source)


def _pip_install(*arguments: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", "--no-deps", *arguments])
