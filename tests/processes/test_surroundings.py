"""Commands on a machine whose disk is full, whose locale is old or whose limits are low."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.support.cluster import FADENUM

needs_full_device = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")


def shell(folder, line, **variables):
    """The line's `fadenum` is ours."""
    script = f'fadenum() {{ "$0" -m fadenum "$@"; }}; {line}'
    return subprocess.run(
        ["sh", "-c", script, FADENUM[0]],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        errors="replace",
    )


@needs_full_device
def test_a_run_that_can_print_nothing_leaves_a_whole_folder_and_exits_with_3(files):
    assert shell(files, "fadenum run relay.toml --out out >/dev/full 2>/dev/full").returncode == 3
    assert json.loads((files / "out/summary.json").read_text())["status"] == "complete"
    assert (files / "out/report.html").exists()


@needs_full_device
def test_lost_progress_and_a_rules_own_prints_do_not_end_a_study(files):
    line = "fadenum sweep relay.toml --plugin unruly.py --algorithm chatters --seeds 1 --json 2>/dev/full"
    done = shell(files, line)
    assert (done.returncode, json.loads(done.stdout)["runs"]) == (0, {"complete": 1})


@needs_full_device
@pytest.mark.parametrize("words", ["--help", "init -"])
def test_output_that_cannot_be_written_is_named(tmp_path, words):
    done = shell(tmp_path, f"fadenum {words} >/dev/full")
    [said] = done.stderr.splitlines()
    assert done.returncode == 3 and "cannot write to standard output: No space left" in said


def test_a_closed_standard_error_is_no_fault(tmp_path):
    (tmp_path / "speaks.py").write_text("import os, sys\nsys.stderr.isatty()\nos.write(2, b'a')")
    done = shell(tmp_path, "fadenum check --plugin speaks.py --json 2>&-")
    assert done.returncode == 0 and json.loads(done.stdout)["valid"]
