"""A node written from the page of each wire protocol, as the relay between two of today's nodes."""

import json
import logging
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

import fadenum
from tests.support.releases import RELEASE, RELEASES, command
from tests.support.waiting import PATIENCE_S

WIRE_NODES = {1: RELEASES / "wire_node.py", 2: RELEASES / "wire_node_2.py"}
UPDATES, PERIOD = 12, 4
SETTINGS = {
    "subbands": 2,
    "algorithm.name": "constant",
    "algorithm.options.step": 0.05,
    "algorithm.regularization": 0.001,
    "run.slots": UPDATES * PERIOD,
    "run.update_period": PERIOD,
    "run.warmup": 0,
}


@pytest.fixture(params=WIRE_NODES)
def protocol(request):
    return request.param


@pytest.fixture
def run_mixed(protocol, tmp_path, monkeypatch):
    """Runs `fadenum coordinator` here, and undoes what it does to its process."""
    started, on_term, logger = [], signal.getsignal(signal.SIGTERM), logging.getLogger("fadenum")
    level = logger.level
    monkeypatch.setattr(logger, "handlers", list(logger.handlers))

    def run(settings):
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        node = [sys.executable, "-m", "fadenum", "node", "--coordinator", address, "--id"]
        ours = [subprocess.Popen([*node, node_id]) for node_id in "ac"]
        theirs = subprocess.Popen(
            [sys.executable, "-Es", WIRE_NODES[protocol], "b", address], stdout=subprocess.PIPE
        )
        started.extend([*ours, theirs])
        out = tmp_path / f"run-{len(started)}"
        keys = [f"--set={key}={value}" for key, value in (SETTINGS | settings).items()]
        command("coordinator", RELEASE / "line.toml", *keys, "--listen", address, "--out", out)
        seen = theirs.communicate(timeout=PATIENCE_S)[0]
        assert [process.wait(PATIENCE_S) for process in (*ours, theirs)] == [0, 0, 0]
        result = fadenum.open_run(out)
        assert (
            result.summary["status"] == "complete" and not result.summary["latency"]["messages"]["malformed"]
        )
        return result, json.loads(seen)

    yield run
    for process in started:
        process.kill()
        process.wait()
    signal.signal(signal.SIGTERM, on_term)
    logger.setLevel(level)


def assert_as_inline(protocol, result, seen, slots):
    if protocol == 1:
        assert result.summary["powers_count"] == "mixed"
        assert "Protocol 1 was spoken by node 'b'" in result.summary["warnings"][0]
        assert result.summary["node_versions"]["b"] == "unknown"
        assert "The version of node 'b' was unknown" in result.summary["warnings"][1]
    else:
        assert result.summary["powers_count"] == "received" and seen["welcome"] == 1
        assert result.summary["node_versions"]["b"] == "0.2.0+from-the-page"
    assert seen["data"] >= 2 * (UPDATES + 1)
    inline = fadenum.run(fadenum.load(RELEASE / "line.toml", SETTINGS | {"run.engine": "inline"}))
    for name in ("rate", "power", "capacity"):
        ours, theirs = getattr(inline, name)[slots], getattr(result, name)[slots]
        assert np.ptp(ours, axis=0).min() > 0
        np.testing.assert_allclose(theirs, ours, rtol=1e-10, atol=1e-12)


def test_in_lockstep(protocol, run_mixed):
    assert_as_inline(protocol, *run_mixed({}), slice(None))


def test_in_real_time(protocol, run_mixed):
    # An update that ends in the first half of its period shows in the period's last slot just as in
    # lockstep. A busy machine needs longer slots for that.
    for slot_ms in (20, 100, 500):
        result, seen = run_mixed({"run.clock": "realtime", "run.slot_ms": slot_ms})
        latency = result.summary["latency"]
        if not latency["deadline_miss"] and latency["max_ms"] < slot_ms * PERIOD / 2:
            break
    assert seen["ping"]
    assert_as_inline(protocol, result, seen, slice(PERIOD - 1, None, PERIOD))
