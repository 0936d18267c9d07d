"""Commands on a machine whose disk is full, whose locale is old or whose limits are low."""

import json
import logging
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

from fadenum.cli import cli
from node_agent.wire import keys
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


@pytest.mark.parametrize(("mode", "warns"), [(0o600, False), (0o640, True), (0o604, True), (0o444, True)])
@pytest.mark.parametrize(("owner", "words"), [("a", "node --id a"), (None, "coordinator relay.toml")])
def test_a_secret_key_that_others_can_read_is_named(files, monkeypatch, owner, words, mode, warns):
    monkeypatch.chdir(files)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(logging.getLogger("fadenum"), "addHandler", lambda _: None)
    monkeypatch.setattr(logging.getLogger("fadenum"), "setLevel", lambda _: None)
    keys.generate("abc").write(Path("keys"))
    (secret := Path("keys", keys.secret_file(owner))).chmod(mode)
    with socket.create_server(("127.0.0.1", 0)) as taken:  # so that it ends once it has read its key
        options = "--keys", "keys", "--listen", f"127.0.0.1:{taken.getsockname()[1]}"
        said = CliRunner().invoke(cli, [*words.split(), *options]).stderr
    assert "already in use" in said and (f"other users can read the secret key {secret}" in said) == warns


def test_nodes_with_any_id_start_under_a_latin_1_locale(tmp_path):
    made = shell(tmp_path, "localedef -i en_US -f ISO-8859-1 ./latin1")
    # Where the locale cannot be made, ASCII has the same fault.
    locale = {"LOCPATH": str(tmp_path), "LC_ALL": "C" if made.returncode else "latin1", "PYTHONUTF8": "0"}
    script = (
        "import fadenum, sys; ids = ['\\u8282\\u70b9', 'caf\\xe9'];"
        "tables = {'links': [dict(zip(['from', 'to'], ids))], 'flows': [{'path': ids}], 'run': {'slots': 3}};"
        "print(sys.getfilesystemencoding(), fadenum.run(fadenum.Scenario.from_dict(tables)).summary['status'])"
    )
    done = shell(tmp_path, '"$0" -c "$SCRIPT"', SCRIPT=script, **locale)
    assert done.stdout in ("iso8859-1 complete\n", "ascii complete\n"), done.stderr
