"""Measuring real processes. CPU times and least delays are bounded, since a busy host adds to neither."""

import json

import numpy as np
import pytest

from coordinator.engine.sockets import engine_on
from coordinator.measurement.fit import Run, fit_measurement
from fadenum import load, load_plugin, open_run
from fadenum.runs import execute
from node_agent.node import CENTRE
from tests.support.cluster import LINE, Bed, line

pytestmark = pytest.mark.slow

# In each step, node c burns 6 ms of CPU, or node a sleeps for 20.
HEAVY = """
import time
from node_agent.rules.pdsga import Pdsga

class Burns(Pdsga):
    name = "burns"
    def step(self, local):
        until = time.thread_time() + 0.006 * (not self.share.shared)
        while time.thread_time() < until:
            pass
        return super().step(local)

class Sleeps(Pdsga):
    name = "sleeps"
    def step(self, local):
        time.sleep(0.02 * (not self.share.block.size))
        return local.y
"""


@pytest.fixture
def bed(tmp_path):
    (plugin := tmp_path / "heavy.py").write_text(HEAVY)
    load_plugin(plugin)
    with Bed(tmp_path, line(run__lost_after_s=60)) as bed:
        for node, machine in zip("abc", ("left", "left", "right"), strict=True):
            bed.start(node, "--plugin", plugin, "--machine", machine)
        yield bed


def realtime(rule, slot_ms, slots, **settings):
    base = {"algorithm__name": rule, "run__clock": "realtime", "run__lost_after_s": 60}
    return line(run__slot_ms=slot_ms, run__slots=slots, **base | settings)


def test_a_measurement_finds_the_work_and_leaves_out_waits_and_impairments(bed):
    delayed = {"impairment__delay_ms": 30, "impairment__jitter_ms": 10}
    with engine_on(bed.cluster) as engine:
        rules = "burns", "sleeps", "central"
        runs = [execute(realtime(rule, 150, 10, **delayed), None, engine=engine) for rule in rules]
    measurement = fit_measurement([Run(run.record, run.model) for run in runs], local=False)
    burns, sleeps = ([w.mean_ms(0, [0, 0], False) for w in measurement.work[rule]] for rule in rules[:2])
    assert 6 < burns[2] < 9 and max(*burns[:2], *sleeps) < 3
    assert sum(map(sum, measurement.work["central"][CENTRE].stages_ms)) > 0
    assert [p.machine for p in measurement.processes] == [
        "'left'",
        "'left'",
        "'right'",
        "the coordinator's machine",
    ]
    assert len({process.host for process in measurement.processes}) == 1
    assert {(way.a, way.b) for way in measurement.ways} == {
        (0, 1),
        (0, 2),
        (1, 2),
        (0, CENTRE),
        (1, CENTRE),
        (2, CENTRE),
    }
    assert all(0 < min(way.delay_ms) < 15 for way in measurement.ways), measurement.ways
    assert all(trip["b"] is not None for trip in runs[0].summary["latency"]["round_trips"])


def test_a_node_that_cannot_keep_the_period_still_uses_its_peers_newest_messages(bed):
    """Two come with each tick. If it read only one for each, they would grow hundreds of updates old."""
    result = bed.run(realtime("sleeps", 4, 500))
    late = [(b.receipt_times - b.receipts[:, 2])[b.receipts[:, 0] == 0] for b in result.record.batches()]
    assert (
        result.summary["status"] == "complete" and result.summary["latency"]["messages"]["skipped_ticks"] > 0
    )
    assert np.median(np.concatenate(late)) < 40


def test_advice_from_start_to_end_and_again_from_its_measurement(cli, tmp_path):
    (tmp_path / "line.toml").write_text(LINE + "run = {lost_after_s = 60}")
    small = "--periods", "200,100", "--seconds", 1, "--budget", 1, "--jobs", 1
    done = cli("advise", "line.toml", "--rules", "schur", *small, "--out", "first", "--json")
    assert done.returncode == 0, done.stderr
    advice = json.loads(done.stdout)
    assert advice == json.loads((tmp_path / "first/advice.json").read_text())
    assert (advice["algorithm"], advice["period_ms"], advice["status"]) == ("schur", 100, "complete")
    real = open_run(tmp_path / "first/confirmation")
    assert real.scenario == load(tmp_path / "first/advised") and real.summary["engine"] == "sockets"
    for key in ("efficiency", "flow_outage"):
        assert advice["confirmed"][key] == real.summary[key]
        assert 0 < advice["predicted"][key] < 1
    assert ("Confirmed: " if advice["agrees"] else "disagrees") in " ".join(advice["answer"])

    done = cli("advise", "--from", "first", "--rules", "admm", *small, "--out", "second")
    assert done.returncode == 0, done.stderr
    assert "Run admm with an update every 100 ms" in done.stdout and "did not run admm" in done.stderr
    assert open_run(tmp_path / "second/confirmation").summary["scenario"] == "line"
    assert (tmp_path / "second/report.html").is_file()
