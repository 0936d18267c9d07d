import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from fadenum.deployment.folders import PACKAGES
from tests.containers.tools import BASE, IMAGE, OLDER, Project, build, call, docker, give_to_user, in_image
from tests.support import own_network
from tests.support.needs import need
from tests.support.paths import ROOT


def works(*command):
    return shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0


@pytest.fixture(scope="session")
def base():
    need(works("docker", "info"), "no Docker engine can be reached")
    if not works("docker", "image", "inspect", BASE):
        need(not os.geteuid() and shutil.which("debootstrap"), f"making {BASE} needs root and debootstrap")
        call("sh", ROOT / "compose/offline.sh", "base")


@pytest.fixture(scope="session")
def wheels(base):
    """Kept between runs, for as long as the project needs the same packages."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = project["project"]["dependencies"] + project["build-system"]["requires"]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "fadenum" / f"wheels-{hashlib.sha256(repr(needed).encode()).hexdigest()[:12]}"
    for last, packages in (("hatchling-*", ""), ("tomli_w-1.0.0-*", OLDER)):
        if not any(folder.glob(last)):
            variables = os.environ | {"PYTHON": sys.executable, "PACKAGES": packages}
            call("sh", ROOT / "compose/offline.sh", "wheels", folder, env=variables)
    return folder


@pytest.fixture(scope="session")
def checkout(wheels, tmp_path_factory):
    """A user's fresh clone, with the image built from it without a network."""
    clone = tmp_path_factory.mktemp("clone")
    for name in (*PACKAGES, "compiling", "compose"):
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("results", ".env", "*.whl"))
    for name in ("pyproject.toml", "README.md", ".dockerignore"):
        shutil.copy(ROOT / name, clone)
    shutil.copytree(wheels, clone / "compose/wheels", dirs_exist_ok=True)
    give_to_user(clone)
    build(clone, IMAGE)
    yield clone
    shutil.rmtree(clone)


@pytest.fixture(scope="session")
def compose_command(base):
    """FADENUM_TEST_COMPOSE names another Compose to test with."""
    named = os.environ.get("FADENUM_TEST_COMPOSE")
    candidates = [shlex.split(named)] if named else [["docker", "compose"], ["docker-compose"]]
    command = next((command for command in candidates if works(*command, "version")), None)
    need(command, "Docker Compose is not installed")
    return command


@pytest.fixture
def compose(compose_command, checkout):
    projects = []

    def open_project(folder):
        projects.append(Project(compose_command, folder))
        return projects[-1]

    yield open_project
    for project in projects:
        if containers := project.containers():
            print(project("logs", "--no-color"))  # shown if the test failed
            docker("rm", "--force", *containers.values())
        project("down", "--volumes")


@pytest.fixture(scope="session")
def own(checkout, tmp_path_factory):
    """A user's own files, and in inline/ what the image's inline engine makes of them."""
    folder = give_to_user(own_network.write(tmp_path_factory.mktemp("own")))
    in_image(folder, "run", "own.toml", *own_network.OPTIONS, "--engine", "inline", "--out", "inline")
    return folder
