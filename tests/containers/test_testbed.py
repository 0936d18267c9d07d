import json
import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from deploy.testbed import Bed
from tests.containers.tools import LiveRun, assert_identical, call, summary
from tests.support.needs import need
from tests.support.paths import ROOT
from tests.support.waiting import PATIENCE_S

EXAMPLE = ROOT / "deploy"
DELAY_MS = 60


@pytest.fixture
def lab(cli, tmp_path):
    """The three machines of the shipped example."""
    tools = shutil.which("ip") and shutil.which("nft")
    need(tools and not os.geteuid(), "network namespaces need root, iproute2 and nftables")
    done = cli("deploy", "--hosts", EXAMPLE / "hosts.toml", "--format", "systemd", "--out", "lab")
    assert done.returncode == 0, done.stderr
    return tmp_path / "lab"


def test_a_machine_has_its_own_folder_and_address_and_no_way_out(lab):
    with Bed(lab) as bed, (lab.parent / "seen").open("w+") as seen:
        script = "ls ..; ip -4 -oneline address | awk '{print $4}'; ip -4 route | cut -d' ' -f1"
        assert bed.run("beta", ["sh", "-c", script], seen).wait() == 0
        seen.seek(0)
        assert seen.read().split() == [
            "beta",
            *("127.0.0.1/8", "198.51.100.12/32"),
            *("198.51.100.11", "198.51.100.13"),
        ]
    assert not set(bed.namespaces.values()) & set(call("ip", "netns").split())


def test_a_run_across_three_machines_is_the_inline_one(lab, cli):
    options = ["--slots", "100", "--set", "run.lost_after_s=60"]
    with Bed(lab) as bed:
        processes = bed.start("gamma") | bed.start("beta") | bed.start("alpha", options)
        assert [process.wait(PATIENCE_S) for process in processes.values()] == [0] * 7
    cli("run", *options, "--engine", "inline", "--out", "inline")
    [run] = (lab / "alpha/results").iterdir()
    assert_identical(run, lab.parent / "inline")


def test_a_study_finds_the_delay_of_one_cable_on_the_pairs_that_cross_it(lab, cli):
    bed = [sys.executable, EXAMPLE / "testbed.py", lab, "--delay", "beta", "gamma", DELAY_MS]
    options = ["--latency", "--periods", "400", "--seconds", 3, "--set", "run.lost_after_s=60", "--json"]
    study = json.loads(call(*bed, "--", *options))
    crossing = set()
    for pair in study["round_trips"]:
        # The least round trip, because a busy host can only add to one.
        if {pair["a"], pair["b"]} & {"3", "4"} and {pair["a"], pair["b"]} & {"5", "6"}:
            crossing.add((pair["a"], pair["b"]))
            assert pair["min_ms"] == pytest.approx(2 * DELAY_MS, rel=0.2)
        else:
            assert pair["min_ms"] < DELAY_MS / 2
    assert 0 < len(crossing) < len(study["round_trips"])
    assert (study["slowest_pair"]["a"], study["slowest_pair"]["b"]) in crossing

    [folder] = (lab / "alpha/results").iterdir()
    small = "--rules", "pdsga", "--periods", 100, "--seconds", 2, "--budget", 1, "--jobs", 1
    done = cli("advise", "--from", folder, "--set", "channel.sojourn_slots=100", *small, "--json")
    assert done.returncode == 0, done.stderr
    advice = json.loads(done.stdout)
    [cable] = [change for change in advice["improvements"] if change["kind"] == "link"]
    assert (cable["name"], set(map(tuple, cable["pairs"]))) == (
        "the cable between 'beta' and 'gamma'",
        crossing,
    )
    assert cable["name"] in advice["answer"][-1] and advice["confirmed"] is None


def test_a_killed_bed_leaves_no_process_and_no_namespace(lab):
    endless = ["--slots", "10000000", "--set", "run.lost_after_s=60"]
    before = set(call("ip", "netns").split())
    command = [sys.executable, EXAMPLE / "testbed.py", lab, "--delay", "beta", "gamma", "1", "--", *endless]
    with subprocess.Popen(command, process_group=0) as bed:
        try:
            run = LiveRun(lab / "alpha/results")
            started = psutil.Process(bed.pid).children(recursive=True)
            assert len(started) > 7 and set(call("ip", "netns").split()) > before
        finally:
            os.killpg(bed.pid, signal.SIGKILL)
    assert psutil.wait_procs(started, PATIENCE_S)[1] == []
    assert set(call("ip", "netns").split()) == before
    assert run.record.slots > 0


def test_a_bed_that_stays_takes_another_run_from_its_coordinator_alone(lab):
    testbed = [sys.executable, EXAMPLE / "testbed.py", lab]
    options = ["--", "--slots", "20", "--set", "run.lost_after_s=60", "--json"]
    call(*testbed, "--again", code=2)
    with subprocess.Popen([*testbed, "--stay", *options], stderr=subprocess.PIPE, text=True) as bed:
        try:
            assert any("The run ended with 0" in line for line in bed.stderr)
            started = psutil.Process(bed.pid).children()
            second = json.loads(call(*testbed, "--again", *options, "--algorithm", "schur"))
            assert (second["algorithm"], second["status"]) == ("schur", "complete")
            assert [process.status() != psutil.STATUS_ZOMBIE for process in started] == [True] * 7
        finally:
            bed.terminate()
            bed.communicate()
    assert (bed.returncode, psutil.wait_procs(started, PATIENCE_S)[1]) == (130, [])


def test_a_partition_heals(lab):
    options = ["--clock", "realtime", "--slots", "60000", "--set", "run.update_period=20"]
    with Bed(lab) as bed:
        processes = bed.start("alpha", [*options, "--set", "run.lost_after_s=2"])
        processes |= bed.start("beta") | bed.start("gamma")
        run = LiveRun(lab / "alpha/results")
        bed.cut("gamma")
        run.wait_until_lost("5", "6")
        bed.heal("gamma")
        run.wait_until_all_hear_each_other()
        processes["coordinator"].send_signal(signal.SIGINT)
        codes = {name: process.wait(PATIENCE_S) for name, process in processes.items()}
    assert codes == {"coordinator": 130} | {f"node-{number}": 0 for number in range(1, 7)}
    events = {(event["node"], event["kind"]) for event in summary(run.folder)["events"]}
    assert events >= {("5", "lost"), ("6", "lost"), ("5", "back"), ("6", "back")}
