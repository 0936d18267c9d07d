"""A real scheduler and two real workers on loopback, which cannot see the user's files."""

import importlib
import json
import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import fadenum
from fadenum.studies.advise.request import make_request
from fadenum.studies.advise.run import Workers, advise
from fadenum.studies.common import pools
from node_agent.errors import ClusterError, InputError
from tests.support import measurements
from tests.support.paths import DOCS, EXAMPLES
from tests.support.studies import relay
from tests.support.traps import lay_traps
from tests.support.waiting import wait_for

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, its process, and the folder in which all were started as the manual says."""
    lay_traps(folder := tmp_path_factory.mktemp("dask"))

    def start(stack, role, *arguments):
        [variables] = re.findall(
            rf"^(.*)dask {role} ", (DOCS / "studies.md").read_text("utf-8"), re.MULTILINE
        )
        command = [
            "env",
            *variables.split(),
            Path(sys.executable).with_name("dask"),
            role,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        process = subprocess.Popen(
            [
                *command,
                "--dashboard-address",
                "127.0.0.1:0",
                "--scheduler-file",
                "scheduler.json",
                *arguments,
            ],
            cwd=folder,
            env={**os.environ, "TMPDIR": str(folder)},
            stderr=subprocess.DEVNULL,
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        scheduler = start(stack, "scheduler", "--port", "0")
        for nanny in ("--nanny", "--no-nanny"):
            start(stack, "worker", "--nthreads", "1", nanny)
        file = folder / "scheduler.json"
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            wait_for(lambda: len(client.nthreads()) == 2 or (folder / "ran").exists())
        yield address, scheduler, folder


@pytest.mark.slow
def test_no_nanny_or_worker_runs_a_file_of_its_working_folder(cluster):
    assert fadenum.sweep(relay(), seeds=2, scheduler=cluster[0]).statuses == {"complete": 2}
    assert not (cluster[2] / "ran").exists()


@pytest.mark.slow
def test_a_measurement_reaches_the_workers_of_an_advice(cluster, tmp_path):
    measurement = measurements.cluster(relay(), work={"b": measurements.computing(7)})
    request = make_request(relay(), ["pdsga"], periods_ms=[50], seconds=0.5, budget_s=1e-3)
    workers = Workers(None, cluster[0], 120)
    advice = advise(request, measurement, None, False, workers, tmp_path, lambda *_, **__: None, [])
    assert advice["long_run"]["seeds"] == 2 and advice["loss"]["latency"] > 0


@pytest.mark.slow
def test_a_trace_and_a_plugin_reach_workers_that_have_neither_file(cluster, tmp_path):
    trace, plugin = tmp_path / "snr.csv", tmp_path / "far.py"
    trace.write_text("x\n" + "".join(f"{db}\n" for db in np.repeat([10, 3, 17, 8], 15)))
    plugin.write_text((EXAMPLES / "cautious.py").read_text().replace('"cautious"', '"far"'))
    fadenum.load_plugin(plugin)
    scenario = relay().with_overrides(
        {"channel.model": "trace", "channel.file": str(trace), "links.*.columns": ["x"]}
    )
    vary = {"algorithm.name": ["far", "schur"], "run.update_period": [1, 3]}
    expected = [
        fadenum.run(scenario.with_overrides({"algorithm.name": rule, "run.update_period": period})).summary[
            "eae"
        ]
        for rule in vary["algorithm.name"]
        for period in vary["run.update_period"]
    ]

    def remove_the_files(done, figures):  # first called before any task is sent
        trace.unlink(missing_ok=True)
        plugin.unlink(missing_ok=True)

    result = fadenum.sweep(scenario, vary, 1, scheduler=cluster[0], progress=remove_the_files)
    plugin.touch()  # it stays loaded, and a later test's deployment copies it
    assert result.failures == []
    assert [row["eae"] for row in result.rows] == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_a_rule_from_a_module_beside_the_script_goes_along(cluster, tmp_path, monkeypatch):
    text = (EXAMPLES / "cautious.py").read_text().replace('"cautious"', '"beside"')
    (tmp_path / "beside_the_script.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("beside_the_script")
    scenario = relay(algorithm__name="beside")
    result = fadenum.sweep(scenario, {}, 1, scheduler=cluster[0])
    assert result.rows[0]["eae"] == pytest.approx(fadenum.run(scenario).summary["eae"], rel=1e-12)


@pytest.mark.slow
def test_the_command_reports_a_failed_cell_from_the_cluster(cluster, cli, files):
    arguments = "sweep relay.toml --plugin unruly.py --vary algorithm.name=raises,pdsga --seeds 2 --json"
    done = cli(*arguments.split(), "--scheduler", cluster[0])
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert answer["runs"] == {"failed": 2, "complete": 2}
    assert "no such price" in answer["failures"][0]["error"]


@pytest.mark.slow
def test_rules_that_hang_on_every_worker_are_named_and_the_sweep_goes_on(cluster, files):
    fadenum.load_plugin(files / "unruly.py")
    vary = {"algorithm.name": ["spins", "pdsga"]}
    result = fadenum.sweep(relay(), vary, 2, scheduler=cluster[0], cell_timeout_s=2)
    assert [row["status"] for row in result.rows] == ["failed"] * 2 + ["complete"] * 2
    assert "the rule 'spins' hangs" in result.rows[0]["error"]
    with distributed.Client(cluster[0], set_as_default=False) as client:

        def spinning():
            return any(frame.f_code.co_name == "step" for frame in sys._current_frames().values())

        wait_for(lambda: not any(client.run(spinning).values()))


def test_a_scheduler_that_dies_ends_the_sweep_and_keeps_its_results(cluster, tmp_path):
    address, scheduler, _ = cluster  # this must be the last test to use it

    def kill_after_one(done, figures):
        if done:
            scheduler.kill()

    with pytest.raises(ClusterError, match="lost the Dask scheduler"):
        fadenum.sweep(relay(), {}, 40, tmp_path, address, progress=kill_after_one)
    assert '"complete"' in (tmp_path / "cells.jsonl").read_text()
    assert '"failed"' not in (tmp_path / "cells.jsonl").read_text()


@pytest.mark.parametrize("address", ["127.0.0.1", "127.0.0.1:port", "http://", "tls://127.0.0.1:1"])
def test_an_address_that_cannot_work_is_refused(address):
    with pytest.raises(InputError, match=address):
        fadenum.sweep(relay(), {}, 1, scheduler=address)


def test_a_scheduler_that_is_not_there_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(pools, "CONNECT_TIMEOUT_S", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ClusterError, match=address):
            fadenum.sweep(relay(), {}, 1, tmp_path / "out", address)
    assert not (tmp_path / "out").exists()
