import ast
import subprocess
import sys

import pytest

import fadenum
from tests.support.paths import ROOT


def imported(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module:
                yield node.module.split(".")[0]


def test_a_node_imports_only_light_libraries():
    assert set(imported("node_agent")) - sys.stdlib_module_names == {"node_agent", "numpy", "zmq", "msgpack"}


def test_the_examples_use_only_the_public_import():
    assert set(imported("fadenum/examples")) - sys.stdlib_module_names == {"fadenum", "numpy"}


def test_help_loads_no_numerical_library():
    code = "import sys, fadenum.cli as c; c.cli(['-h'], standalone_mode=0); assert 'numpy' not in sys.modules"
    assert "reproduce" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.slow
def test_a_plain_run_and_its_report_load_no_scipy(tmp_path):
    code = "import sys, fadenum as f; f.run(f.load('paper', {'run.slots': 80}), 'run'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert "matplotlib" in loaded and "scipy" not in loaded


@pytest.mark.parametrize("name", fadenum.__all__)
def test_every_public_name_is_there(name):
    assert getattr(fadenum, name)
