"""The live page in headless Chromium, during a run on real processes."""

import signal
import socket
import subprocess
from contextlib import ExitStack

import pytest

from coordinator.scenario import save
from tests.support.cluster import FADENUM
from tests.support.studies import line
from tests.support.waiting import PATIENCE_S, wait_for

NODES = ["<b>x</b>", "&amp;", "c"]
FLOWS = ["<img src=x onerror=alert(1)>", "=1+1"]
RUN = {"clock": "realtime", "slots": 10**6, "slot_ms": 50, "warmup": 0, "join_timeout_s": PATIENCE_S}
SCENARIO = line(NODES, FLOWS, name="</title><i>", run=RUN, channel={"sojourn_slots": 5})
POINTS = "Chart.getChart('rates').data.datasets[0].data.length"


@pytest.fixture
def start(tmp_path):
    with ExitStack() as started:

        def begin(*arguments):
            pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            process = subprocess.Popen([*FADENUM, *arguments], cwd=tmp_path, text=True, **pipes)
            started.enter_context(process)
            started.callback(process.kill)
            return process

        yield begin


@pytest.fixture
def page(browser):
    """At the end, nothing may have gone wrong in it, and no request may have left its server."""
    page, faults, hosts = browser.new_page(), [], set()
    page.set_default_timeout(1000 * PATIENCE_S)
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: faults.append(str(what)))
    page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
    yield page
    page.close()
    assert faults == [] and len(hosts) == 1


def test_a_run_from_before_its_first_tick_to_the_slider(start, page, tmp_path):
    save(SCENARIO, tmp_path)
    (tmp_path / "runs").mkdir()
    watcher = start("watch", "runs", "--port", "0")
    coordinator = start("coordinator", "scenario.toml", "--listen", "127.0.0.1:0")
    address = coordinator.stdout.readline().split()[2]
    nodes = [start("node", "--id", node, "--coordinator", address) for node in NODES[:2]]
    page.goto(watcher.stdout.readline().split()[-1])
    page.wait_for_selector("text=Waiting for 1 of 3 nodes")
    assert page.locator("#nodes li").all_inner_texts() == ["c missing", "<b>x</b> up", "&amp; up"]

    start("node", "--id", "c", "--coordinator", address)
    page.wait_for_selector("text=Running: slot")
    points = page.evaluate(POINTS)
    wait_for(lambda: page.evaluate(POINTS) > points + 3, "the curves to advance")
    nodes[0].kill()
    page.wait_for_selector("#network circle.lost")
    assert "<b>x</b> lost" in page.inner_text("#events")
    assert page.locator("#flow option").all_inner_texts()[1:] == FLOWS
    assert page.title().startswith(SCENARIO.name) and page.locator("li b, i, img").count() == 0

    coordinator.send_signal(signal.SIGINT)
    page.wait_for_selector("text=Ended, interrupted")
    page.wait_for_selector("text=Still reading", state="detached")
    page.locator("#slider").fill("0")
    page.wait_for_selector("#network circle.lost", state="detached")
    assert page.inner_text("#instant").startswith("slot ")
    page.set_viewport_size({"width": 360, "height": 700})
    wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360, "the page to fit a phone")


def test_run_watch_gives_its_address_first_and_its_page_ends_with_it(start):
    run = start("run", "kelly-line", "--watch", "--engine", "inline", "--slots", "20", "--out", "out")
    address = "127.0.0.1", int(run.stdout.readline().rstrip("/\n").rpartition(":")[2])
    socket.create_connection(address).close()
    assert run.wait(PATIENCE_S) == 0
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(address)
