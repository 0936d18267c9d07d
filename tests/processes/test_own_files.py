"""A user's files beside their script must never be taken for ours."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.traps import lay_traps

TRAP = "open('ran', 'w').close()\n"


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("file", ["coordinator.py", "node_agent.py", "coordinator/__init__.py"])
def test_a_name_clash_is_named_without_running_the_file(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(TRAP)
    (tmp_path / "script.py").write_text("import fadenum\nfadenum.solve()\n")
    script, module = python(tmp_path, "script.py"), python(tmp_path, "-m", "fadenum", "solve")
    for done in (script, module):
        assert f"{tmp_path / file.split('/')[0]} hides" in done.stderr and "Rename it" in done.stderr
    assert module.returncode == 2 and "Traceback" not in module.stderr
    assert not (tmp_path / "ran").exists()


def test_node_processes_see_neither_the_working_folder_nor_the_scripts(tmp_path):
    (tmp_path / "scripts").mkdir()
    for folder in (tmp_path, tmp_path / "scripts"):
        (folder / "click.py").write_text(TRAP)  # which a node imports, and the script does not
    (tmp_path / "scripts/run.py").write_text(
        "import sys, fadenum\nsys.path.append('')\n"
        "print(fadenum.run(fadenum.load('water-filling', {'run.slots': 5})).summary['status'])\n"
    )
    assert python(tmp_path, "scripts/run.py").stdout == "complete\n"
    assert not (tmp_path / "ran").exists()


# As in a notebook, the working folder is on the path. It joins once this process has all that it imports.
NOTEBOOK = """
import sys
del sys.path[0]
from fadenum import sweep
sys.path.insert(0, "")
print(sweep("relay.toml", seeds=1, jobs=1).rows[0]["status"])
"""


@pytest.mark.parametrize(
    ("start", "printed"),
    [
        # With -E, as pipx installs the command.
        (["-E", Path(sys.executable).with_name("fadenum"), "sweep", "relay.toml", "--seeds=1"], "Report: "),
        (["-c", NOTEBOOK], "complete"),
        (["-m", "fadenum", "check", "relay.toml"], "relay"),
    ],
    ids=["command", "notebook", "module"],
)
@pytest.mark.slow
def test_a_command_and_its_workers_run_no_file_of_the_working_folder(files, start, printed):
    lay_traps(files)
    done = python(files, *start)
    assert not (files / "ran").exists(), (files / "ran").read_text()
    assert (done.returncode, printed in done.stdout, "Traceback" in done.stderr) == (0, True, False)


SCRIPT_WITH_HELPERS = """
import subprocess, sys
import fadenum, openpyxl  # the user's own, though a library has that name

class Mine(fadenum.Rule):
    name = "mine"
    started = False
    def step(self, local):
        import late_helper
        if not Mine.started:
            Mine.started = subprocess.run([sys.executable, "-S", "tool.py"], check=True)
        return local.y + openpyxl.STEP * late_helper.ONE * local.field

result = fadenum.sweep("relay.toml", {"algorithm.name": ["mine", "constant"]}, seeds=1, jobs=1)
print(len({row["eae"] for row in result.rows}), dict(result.statuses), *result.failures)
"""


def test_a_scripts_rule_still_finds_the_modules_beside_it(files):
    texts = {"openpyxl": "STEP = 0.005", "late_helper": "ONE = 1", "tool": "import late_helper"}
    for name, text in (texts | {"script": SCRIPT_WITH_HELPERS}).items():
        (files / f"{name}.py").write_text(text)
    done = python(files, "script.py")
    assert done.stdout == "1 {'complete': 2}\n", done.stderr
