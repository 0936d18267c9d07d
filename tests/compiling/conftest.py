"""A project with our build and a core of two tiny modules, since the real core takes a minute to compile."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from compiling.declarations import MARK
from fadenum.deployment.folders import PROJECT_FILES
from tests.support.paths import ROOT

OURS = (
    "node_agent/__init__.py",
    "node_agent/compiled.py",
    "coordinator/__init__.py",
    "fadenum/uncompiled.py",
)
STAND_INS = {
    "fadenum/__init__.py": "",
    "node_agent/numerics/__init__.py": "",
    "node_agent/numerics/cell.py": f"""{MARK}
Vector = memoryview


class Cell:
    value: float

    def __init__(self) -> None:
        self.value = 1.0


def last(values: Vector, count: int) -> float:
    return values[count - 1]
""",
    "coordinator/twice.py": f"""{MARK}
from node_agent.numerics.cell import Cell


def twice(cell: Cell) -> float:
    return 2 * cell.value
""",
}
ZIG = f"""
import os, sys
os.environ["PATH"] = {os.environ["PATH"]!r}
os.execvp("cc", [word for word in sys.argv[1:] if word != "-mcpu=baseline"])
"""
ASK = """
from coordinator import twice
from node_agent.numerics import cell
from fadenum.uncompiled import core_line
print(twice.twice(cell.Cell()), *(module.__file__.rpartition(".")[2] for module in (cell, twice)))
print(core_line())
"""


class Tree:
    def __init__(self, root):
        self.root = root

    def call(self, *arguments, **variables):
        """Runs Python here, with no package index and with none of this test run's own choice of core."""
        usual = {name: text for name, text in os.environ.items() if not name.startswith(("FADENUM_", "PIP_"))}
        environment = usual | {"PIP_NO_INDEX": "1", "PIP_CONFIG_FILE": os.devnull}
        environment |= {name: str(value) for name, value in variables.items()}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=self.root, env=environment, capture_output=True, text=True)

    def succeed(self, *arguments, **variables):
        done = self.call(*arguments, **variables)
        assert done.returncode == 0, done.stderr
        return done

    def build(self, *options):
        return self.succeed("-m", "compiling.build", *options).stderr

    def ask(self, **variables):
        """What the core computes and the kinds of file that it came from, and the line about it."""
        return self.succeed("-c", ASK, **variables).stdout.splitlines()

    def edit(self, name, old, new):
        text = (self.root / name).read_text()
        assert old in text
        (self.root / name).write_text(text.replace(old, new))

    def install(self, *options, **variables):
        """By pip, into a folder of its own. Gives that and the wheel's tag."""
        site = self.root.with_name("site")
        install = "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-cache-dir"
        self.succeed(*install, "--target", site, *options, ".", **variables)
        [wheel] = site.glob("fadenum-*.dist-info/WHEEL")
        return Tree(site), wheel.read_text().partition("Tag: ")[2].strip()

    def files(self):
        paths = (path for path in self.root.rglob("*") if "__pycache__" not in path.parts)
        return {path: path.read_bytes() for path in paths if path.is_file()}


def _lay_out(root):
    shutil.copytree(ROOT / "compiling", root / "compiling", ignore=shutil.ignore_patterns("__pycache__"))
    copies = {name: (ROOT / name).read_text(encoding="utf-8") for name in (*OURS, *PROJECT_FILES)}
    for name, text in (copies | STAND_INS).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    return Tree(root)


@pytest.fixture
def fresh(tmp_path):
    return _lay_out(tmp_path / "project")


@pytest.fixture(scope="session")
def first_build(tmp_path_factory):
    tree = _lay_out(tmp_path_factory.mktemp("built"))
    tree.build()
    return tree


@pytest.fixture
def built(first_build, tmp_path):
    return Tree(shutil.copytree(first_build.root, tmp_path / "project"))


@pytest.fixture
def earlier_work(first_build, tmp_path):
    """The variable with which a wheel's build compiles only what has changed."""
    return {"FADENUM_BUILD_FOLDER": shutil.copytree(first_build.root / "build", tmp_path / "work")}


@pytest.fixture
def ziglang_wheels(tmp_path):
    """A folder with a `ziglang` that hands its work to this machine's compiler."""
    files = {
        "ziglang/__main__.py": ZIG,
        "ziglang-99.dist-info/METADATA": "Metadata-Version: 2.1\nName: ziglang\nVersion: 99\n",
        "ziglang-99.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "ziglang-99.dist-info/RECORD": "",
    }
    (folder := tmp_path / "wheels").mkdir()
    with zipfile.ZipFile(folder / "ziglang-99-py3-none-any.whl", "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
    return folder
