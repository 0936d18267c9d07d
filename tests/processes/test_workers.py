"""Sweeps on real worker processes, from the command line and from a user's Python."""

import json
import os
import signal
import subprocess
import sys
import tomllib

import psutil
import pytest

import fadenum
from fadenum.pages.style import rule_colour
from fadenum.studies.common.journal import read_outcomes
from tests.support.paths import ROOT
from tests.support.studies import read_csv, relay
from tests.support.waiting import wait_for

# No __main__ guard, and a rule that exists nowhere but here.
SCRIPT = """
import fadenum
print("started")
STEP = 0.005

class Mine(fadenum.Rule):
    name = "mine"
    def step(self, local):
        return local.y + STEP * local.field

result = fadenum.sweep("relay.toml", {"algorithm.name": ["mine", "constant"]}, seeds=1, jobs=1)
print([row["eae"] for row in result.rows])
"""


@pytest.mark.slow
def test_rules_that_raise_diverge_or_crash_do_not_end_the_sweep(cli, files):
    vary = "algorithm.name=crashes,raises,explodes,chatters,pdsga"
    done = cli(
        "sweep", "relay.toml", "--plugin", "unruly.py", "--vary", vary, "--seeds", 1, "--out", "out", "--json"
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["runs"] == {"failed": 2, "diverged": 1, "complete": 2}
    assert "Traceback" not in done.stderr
    assert "5/5" in done.stderr
    crashes, raises, explodes, _, pdsga = read_csv(files / "out" / "results.csv")
    assert "died" in crashes["error"]
    assert "no such price" in raises["error"]
    assert (explodes["status"], explodes["eae"]) == ("diverged", "")
    assert float(pdsga["eae"]) == fadenum.run(relay()).summary["eae"]
    page = (files / "out" / "report.html").read_text()
    assert "2 failed and 1 diverged" in page
    assert f'background: {rule_colour("chatters")}"></span>chatters' in page


@pytest.mark.slow
def test_a_rule_that_hangs_is_named_and_ended_and_a_long_run_is_not(files):
    fadenum.load_plugin(files / "unruly.py")
    workers = set()

    def note_workers(*_):
        workers.update(child for child in psutil.Process().children() if "LokyProcess" in _command(child))

    vary = {"algorithm.name": ["seizes", "dawdles"]}  # the second takes 4.5 s
    result = fadenum.sweep(relay(), vary, 1, jobs=1, progress=note_workers, cell_timeout_s=2)
    assert [row["status"] for row in result.rows] == ["failed", "complete"]
    assert "the rule 'seizes' hangs" in result.rows[0]["error"]
    assert len(workers) == 2 and all(map(_gone, workers))


def _command(process):
    try:
        return " ".join(process.cmdline())
    except psutil.Error:
        return ""


@pytest.mark.slow
def test_a_sweep_exits_without_pgrep(files):
    """loky ends its workers with psutil, and falls back on pgrep, which slim images lack."""
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert any(requirement.startswith("psutil") for requirement in needed)
    command = [sys.executable, "-c", "import fadenum; fadenum.sweep('relay.toml', seeds=1, jobs=1)"]
    environment = {**os.environ, "PATH": str(files)}
    done = subprocess.run(command, cwd=files, env=environment, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["script", "notebook"])
def test_python_needs_no_main_guard_and_takes_its_rule_along(files, source):
    (files / "script.py").write_text(SCRIPT)
    command = [sys.executable, *(["script.py"] if source == "script" else ["-c", SCRIPT])]
    done = subprocess.run(command, cwd=files, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr) == (0, "")
    started, errors = done.stdout.splitlines()
    assert started == "started"
    assert json.loads(errors) == [fadenum.run(relay(algorithm__name="constant")).summary["eae"]] * 2


def _start_and_block(files):
    """A sweep whose pdsga run ends, and whose other run waits for the gate."""
    arguments = (
        "sweep relay.toml --plugin unruly.py --vary algorithm.name=pdsga,waits --seeds 1 --jobs 2 --out out"
    )
    (files / "tmp").mkdir()
    environment = {"GATE": str(files / "gate"), "TMPDIR": str(files / "tmp")}
    process = psutil.Popen(
        [sys.executable, "-m", "fadenum", *arguments.split()],
        cwd=files,
        env={**os.environ, **environment},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        wait_for(lambda: read_outcomes(files / "out") or process.poll() is not None)
    except BaseException:
        process.kill()
        raise
    return process, process.children(recursive=True), arguments.split(), environment


def _gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_ctrl_c_keeps_what_is_done_and_the_same_command_resumes(cli, files):
    process, workers, arguments, environment = _start_and_block(files)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert "the same command resumes" in errors
    assert "Traceback" not in errors
    wait_for(lambda: all(map(_gone, workers)))
    assert not list((files / "tmp").iterdir())
    assert [row["status"] for row in read_csv(files / "out" / "results.csv")] == ["complete", "pending"]

    (files / "gate").touch()
    done = cli(*arguments, env=environment)
    assert done.returncode == 0, done.stderr
    assert "No rule is shown to lead" in done.stdout
    assert len((files / "out" / "cells.jsonl").read_text().splitlines()) == 2


@pytest.mark.slow
def test_workers_end_with_a_killed_sweep_and_its_folder_still_gives_a_report(cli, files):
    process, workers, _, _ = _start_and_block(files)
    assert len(workers) >= 2
    process.kill()
    process.communicate(timeout=120)
    wait_for(lambda: all(map(_gone, workers)))
    assert cli("report", "out").returncode == 0
    assert "1 of 2 runs are still to do" in (files / "out" / "report.html").read_text()


def test_ctrl_c_cannot_reach_the_first_worker_as_it_starts(tmp_path):
    """In a new process, whose resource trackers start with that worker."""
    script = """
import os, signal, psutil
from fadenum.studies.common.pools import LocalPool
pool = LocalPool(1, 120)
future = pool.submit(abs, -7)
for child in psutil.Process().children():
    os.kill(child.pid, signal.SIGINT)
print(future.result())
pool.close()
"""
    with (tmp_path / "out").open("w") as file:  # a worker must also cope with one file and one pipe
        done = subprocess.run([sys.executable, "-c", script], stdout=file, stderr=subprocess.PIPE, text=True)
    assert ((tmp_path / "out").read_text(), done.stderr) == ("7\n", "")
