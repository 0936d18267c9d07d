"""What the live page is sent."""

import os
import shutil
import socket
import time
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import psutil
import pytest
from click.testing import CliRunner

import fadenum
from fadenum.cli import cli
from fadenum.commands.watch import watching
from fadenum.runs import execute
from fadenum.watch import follower as following
from fadenum.watch.follower import Follower
from fadenum.watch.server import make_app, serve
from tests.support.networks import mixed
from tests.support.studies import relay


def caught_up(follower):
    while follower.work():
        pass
    return make_app(follower).test_client()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    events = {"flows.x.active": [[0.1, 0.5]], "links.c->d.down": [[0.3, 0.4]], "impairment.loss": 0.2}
    scenario = mixed(slots=60).with_overrides(events | {"radio.bandwidth_mhz": 20, "algorithm.name": "schur"})
    return execute(scenario, tmp_path_factory.mktemp("runs") / "run", report=False)


def test_a_finished_run_shows_the_numbers_of_its_export_flow_by_flow(run):
    follower = Follower(run.folder)
    client = caught_up(follower)
    for flow in range(3):
        series = client.get(f"/state?flow={flow}").json["series"]
        for name, array in (("sent", "rate"), ("delivered", "delivered_rate"), ("optimal", "optimal_rate")):
            assert series[name] == pytest.approx(run.arrays[f"{array}_mbps"][:, flow], rel=1e-5)
    expected = run.summary["efficiency"], run.summary["flow_outage"]
    assert follower.watched.means() == pytest.approx(expected, rel=1e-5)
    state = client.get("/state?slot=20").json
    assert state["ended"] and state["status"] == "Ended, complete: 60 of 60 slots."
    assert state["frame"]["gain_db"] == pytest.approx(10 * np.log10(run.gain[20].mean(axis=1)))
    x, y, z = run.arrays["rate_mbps"][20]
    assert state["frame"]["load"] == pytest.approx([x, x, y + z, y, 0])
    assert client.get("/state?slot=35").json["frame"]["gain_db"][2] is None  # it is down


def test_a_record_that_grows_by_odd_bytes_ends_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("coordinator.engine.inline.COMMIT_S", 0)  # a batch for each update
    late = {"run.clock": "realtime", "impairment.delay_ms": 14, "run.update_period": 2}
    whole = execute(relay().with_overrides(late), tmp_path / "whole", report=False)
    data, growing = whole.record.path.read_bytes(), tmp_path / "growing"
    growing.mkdir()
    for name, value in (("LIVE_SHARE", 1e9), ("LIVE_S", 1e3), ("EARLIER_S", 1e3), ("SEARCH_S", 0)):
        monkeypatch.setattr(following, name, value)
    follower, shown = Follower(growing), []
    for end in [*range(0, len(data), 611), len(data) - 1]:  # without its end, on which it is read anew
        (growing / "record.bin").write_bytes(data[:end])
        shown.append(len(caught_up(follower).get("/state").json.get("series", {}).get("slot", [])))
    assert shown == sorted(shown) and len(set(shown)) > 10
    at_once = caught_up(Follower(whole.folder)).get("/state").json["series"]
    assert caught_up(follower).get("/state").json["series"] == at_once
    (growing / "record.bin").write_bytes(data)
    state = caught_up(follower).get("/state").json
    assert state["ended"] and state["series"] == at_once


def test_slots_are_skipped_and_the_page_says_so(run, monkeypatch):
    monkeypatch.setattr(following, "MOST_FRAMES", 10)
    state = caught_up(Follower(run.folder)).get("/state").json
    assert state["series"]["slot"] == list(range(5, 60, 6))
    assert "skipped to keep up: 10 of 60" in state["status"]


def test_a_folder_of_runs_shows_the_newest_and_a_bad_record_is_named(run, tmp_path, monkeypatch):
    monkeypatch.setattr(following, "SEARCH_S", 0)
    follower = Follower(tmp_path)
    assert caught_up(follower).get("/state").json == {"run": None, "status": "Waiting for a run to begin."}
    shutil.copytree(run.folder, tmp_path / "old")
    execute(relay(run__slots=5), tmp_path / "study" / "periods" / "new", report=False)
    assert caught_up(follower).get("/network").json["flows"] == ["long", "short"]
    (tmp_path / "record.bin").write_text("no record")
    assert "is not the record of a run" in caught_up(follower).get("/state").json["status"]


def test_it_only_reads_and_serves_no_file_of_the_run_and_no_foreign_host(run):
    before = sorted(run.folder.iterdir())
    client = caught_up(Follower(run.folder))
    for path in ("/record.bin", "/summary.json", "/static/../server.py", f"/static/{run.record.path}"):
        assert client.get(path, follow_redirects=True).status_code == 404
    for path in ("/", "/state", "/network", "/static/watch.js"):
        for host, code in (("127.0.0.1:8750", 200), ("localhost:1", 200), ("example.org:8750", 400)):
            with client.get(path, headers={"Host": host}) as reply:
                assert reply.status_code == code
    assert client.post("/state").status_code == 405
    assert client.get("/state?flow=x&slot=1e99").status_code == client.get("/state?flow=9").status_code == 200
    assert sorted(run.folder.iterdir()) == before


def test_a_missing_folder_or_a_taken_port_is_named(tmp_path):
    with pytest.raises(fadenum.InputError, match="no such folder"):
        serve(tmp_path / "absent", 0, False, print)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(fadenum.InputError, match="in use"):
        serve(tmp_path, taken.getsockname()[1], False, print)


@pytest.mark.skipif(not hasattr(os, "SCHED_IDLE"), reason="only Linux has it")
def test_it_gives_way_to_nodes_with_deadlines_and_only_to_those(tmp_path):
    execute(relay(run__clock="realtime"), tmp_path / "run", report=False)
    follower = Follower(tmp_path)
    caught_up(follower)

    def is_idle():
        return follower.politely(lambda: os.sched_getscheduler(0)) == os.SCHED_IDLE

    watched = follower.watched
    watched.record.ended, watched.grew_at = False, time.time()
    assert not is_idle()
    watched.model.scenario = watched.model.scenario.with_overrides({"run.engine": "sockets"})
    assert is_idle()
    watched.record.ended = True
    assert not is_idle()


@pytest.mark.parametrize("way", ["removed first", "copied over", "copied over a killed run"])
def test_a_run_that_takes_the_place_of_another_is_shown(tmp_path, way):
    old, new = (execute(relay(run__seed=seed), tmp_path / str(seed), report=False) for seed in (1, 2))
    if "killed" in way:
        os.truncate(old.record.path, old.record.end - 1)
    follower = Follower(old.folder)
    before = caught_up(follower).get("/state").json
    if way == "removed first":
        shutil.rmtree(old.folder)
    shutil.copytree(new.folder, old.folder, dirs_exist_ok=True)
    after, wanted = (caught_up(one).get("/state").json for one in (follower, Follower(new.folder)))
    assert after["series"] == wanted["series"] != before["series"] and after["run"] != before["run"]


@pytest.mark.parametrize("ahead_s", [600, 10**8])
def test_a_run_that_is_dated_in_the_future_hides_no_other(run, tmp_path, ahead_s):
    shutil.copytree(run.folder, tmp_path / "ahead")
    assert following.newest_run(tmp_path) == tmp_path / "ahead"
    execute(relay(run__slots=5), tmp_path / "new", report=False)
    for path in (tmp_path / "ahead").iterdir():
        os.utime(path, (time.time() + ahead_s,) * 2)
    assert following.newest_run(tmp_path) == tmp_path / "new"
    assert following.newest_run(tmp_path / "ahead") == tmp_path / "ahead"


def test_a_flag_admits_the_name_of_a_proxy_and_no_other(run):
    with watching(run.folder, ["Lab.example.org:443"]):
        [server] = [child for child in psutil.Process().children() if "watch" in child.cmdline()]
        [port] = [link.laddr.port for link in server.net_connections() if link.status == "LISTEN"]
        for host, code in (("lab.example.org", 200), ("localhost", 200), ("x.lab.example.org", 400)):
            with closing(HTTPConnection("127.0.0.1", port)) as link:
                link.request("GET", "/state", headers={"Host": host})
                assert link.getresponse().status == code
    for bad in ("*", ".example.org", "https://lab.example.org/"):
        done = CliRunner().invoke(cli, ["watch", str(run.folder), "--allow-host", bad])
        assert done.exit_code == 2 and "is not one host's name" in done.stderr
