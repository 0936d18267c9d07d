"""Rules that hang, and rules that only hold the GIL."""

import signal
import subprocess
import sys

import pytest

from coordinator.engine.sockets import clocks
from fadenum.runs import measure
from node_agent import plugins
from node_agent.errors import ClusterError
from tests.support.cluster import Bed, endless, line
from tests.support.waiting import PATIENCE_S

RULE = """
import ctypes, time
from node_agent.rules.constant import Constant

class Stuck(Constant):
    name = "stuck"
    steps = 0

    def step(self, local):
        self.steps += 1
        if self.steps == 5 and not self.share.block.size:  # node a, which receives nothing
            {}
        return super().step(local)
"""
STUCK = {"algorithm__name": "stuck", "run__hung_after_s": 1.5, "run__lost_after_s": 2}


@pytest.fixture
def stuck(tmp_path):
    def load(statement):
        (path := tmp_path / "stuck.py").write_text(RULE.format(statement))
        plugins.load_source(str(path), path.read_text())
        return "--plugin", path

    return load


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
def test_a_node_that_hangs_is_named_and_ends_even_if_the_run_is_shorter_than_the_limit(
    tmp_path, stuck, clock
):
    plugin, scenario = (
        stuck("time.sleep(1e6)"),
        line(run__clock=clock, run__slots=20, run__slot_ms=50, **STUCK),
    )
    with Bed(tmp_path, scenario) as bed:
        bed.start_all(*plugin)
        summary = bed.run(scenario).summary
        assert bed.nodes["a"].wait(PATIENCE_S) == 3
        assert (summary["status"], summary["slots"], bed.events()) == ("degraded", 20, [("a", "lost")])
    assert summary["latency"]["slowest_node"] is None
    for text in (
        summary["events"][0]["detail"],
        " ".join(summary["warnings"]),
        bed.nodes["a"].log.read_text(),
    ):
        assert "its rule hangs" in text and "stuck.py, line 12" in text


@pytest.mark.slow
def test_a_node_that_holds_the_gil_is_late_and_its_peers_wait(tmp_path, stuck, monkeypatch, caplog):
    monkeypatch.setattr(clocks, "SLOW_S", 3)
    plugin = stuck("ctypes.PyDLL(None).sleep(6)")
    scenario = line(run__slots=10, algorithm__name="stuck")
    with Bed(tmp_path, scenario) as bed:
        bed.start_all(*plugin)
        bed.serve_until(lambda: all(member.echo_route for member in bed.cluster.members), "the echo links")
        result = bed.run(scenario)
    assert (result.summary["status"], result.summary["events"]) == ("complete", [])
    assert result.summary["latency"]["compute"]["max_ms"] >= 6000
    assert "Update 5 is waiting for node 'a', alive but late" in caplog.text
    assert result.rate.tobytes() == measure(line(run__slots=10, algorithm__name="constant")).rate.tobytes()


@pytest.mark.slow
def test_a_hang_with_the_gil_held_ends_too_and_a_long_freeze_does_not(tmp_path, stuck):
    scenario = endless("realtime", **STUCK)
    deadlock = "m = ctypes.create_string_buffer(64); f = ctypes.PyDLL(None).pthread_mutex_lock; f(m); f(m)"
    plugin = stuck(deadlock)
    with Bed(tmp_path, scenario) as bed:

        def script():
            yield bed.event("a", "lost")
            for number in (signal.SIGSTOP, signal.SIGALRM, signal.SIGCONT):  # frozen until the fuse ran out
                bed.nodes["b"].send_signal(number)
            yield lambda: bed.nodes["a"].poll() is not None

        bed.start_all(*plugin)
        (event,) = bed.run(scenario, script(), then_stop=True).summary["events"]
        assert "its rule hangs" in event["detail"]
        assert [node.poll() for node in bed.nodes.values()] == [-signal.SIGALRM, None, None]


def test_the_fuse_burns_from_the_moment_that_the_limit_is_known():
    script = """
import signal, threading
from node_agent.process.heartbeat import BackgroundBeat
threading.Thread.start = lambda self: None  # as if it never got the GIL
BackgroundBeat(print, print).limit(100)
print(signal.alarm(0))
"""
    assert 0 < int(subprocess.check_output([sys.executable, "-c", script])) <= 103


@pytest.mark.parametrize("statement", ["time.sleep(1e6)", "while True: pass"])
def test_a_hang_on_the_inline_engine_names_its_node(stuck, statement):
    stuck(statement)
    with pytest.raises(ClusterError, match=r"node 'a' failed: its rule hangs.*stuck.py, line 12"):
        measure(line(algorithm__name="stuck", run__hung_after_s=0.2))
