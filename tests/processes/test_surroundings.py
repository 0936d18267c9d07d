"""Commands on a machine whose disk is full, whose locale is old or whose limits are low."""

import json
import logging
import os
import resource
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

from fadenum.cli import cli
from node_agent.errors import ClusterError
from node_agent.wire import keys, transport
from tests.support.cluster import FADENUM, Bed, line

needs_full_device = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")


def shell(folder, commands, **variables):
    """Their `fadenum` is ours."""
    script = f'fadenum() {{ "$0" -m fadenum "$@"; }}; {commands}'
    return subprocess.run(
        ["sh", "-c", script, FADENUM[0]],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        errors="replace",
    )


@needs_full_device
@pytest.mark.slow
def test_a_run_that_can_print_nothing_leaves_a_whole_folder_and_exits_with_3(files):
    assert shell(files, "fadenum run relay.toml --out out >/dev/full 2>/dev/full").returncode == 3
    assert json.loads((files / "out/summary.json").read_text())["status"] == "complete"
    assert (files / "out/report.html").exists()


@needs_full_device
@pytest.mark.slow
def test_lost_progress_and_a_rules_own_prints_do_not_end_a_study(files):
    sweep = "fadenum sweep relay.toml --plugin unruly.py --algorithm chatters --seeds 1 --json 2>/dev/full"
    done = shell(files, sweep)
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
    (tmp_path / "ids.toml").write_text(
        'links = [{from = "节点", to = "café"}]\nflows = [{path = ["节点", "café"]}]\nrun = {slots = 3}',
        "utf-8",
    )
    script = "import fadenum, sys; print(sys.getfilesystemencoding(), fadenum.run('ids.toml').record.status)"
    done = shell(tmp_path, '"$0" -c "$SCRIPT"', SCRIPT=script, **locale)
    assert done.stdout in ("iso8859-1 complete\n", "ascii complete\n"), done.stderr


# Once the node has made its sockets, it has no file left, and so cannot connect them to its peers.
STARVES = """
import resource
from node_agent.wire.transport import Transport

dial = Transport.dial
def dial_last(self, kind, address, owner):
    if owner is None:
        return dial(self, kind, address, owner)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    sock = self._client(kind, address, owner)
    resource.setrlimit(resource.RLIMIT_NOFILE, (3, hard))
    sock.connect(f"tcp://{address}")
    return sock
Transport.dial = dial_last
"""


def test_a_node_with_no_file_left_for_its_peers_does_not_blame_the_firewall(tmp_path):
    (plugin := tmp_path / "starves.py").write_text(STARVES)
    with Bed(tmp_path, line()) as bed:
        bed.start("b", "--plugin", plugin)
        bed.start_all(but="b")
        with pytest.raises(ClusterError, match=r"node 'b' failed: too many open files.*ulimit -n"):
            bed.run(line(run__join_timeout_s=20))


def test_a_coordinator_with_no_file_left_for_its_nodes_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(transport, "LOOK_S", 0)
    with Bed(tmp_path, line()) as bed, pytest.raises(ClusterError, match=r"too many open files.*ulimit -n"):
        limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
        try:
            bed.cluster.gather(20, lambda: 0)
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
