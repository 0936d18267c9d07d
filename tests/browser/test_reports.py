"""Reports in headless Chromium, with ids that look like markup, mathematics or formulas."""

import shutil
from urllib.request import urlopen
from xml.etree import ElementTree

import pytest

import fadenum
from fadenum.studies.advise.request import make_request
from fadenum.studies.advise.run import Workers, advise
from fadenum.studies.rebuild import rebuild
from tests.support.measurements import cluster, computing
from tests.support.studies import line, read_csv

NODES = ["<b>x</b>", "=1+1", "$\\frac{$", "节点\x07"]
FLOWS = ["<img src=x onerror=alert(1)>", "=1+1", "_$a_b$ & c"]
SCENARIO = line(NODES, FLOWS, name="</title><script>alert(1)</script>", channel={"sojourn_slots": 3})


def open_alone(browser, report, folder):
    """Opens a copy with nothing beside it, and checks that it loads cleanly and asks for nothing else."""
    copy = shutil.copy(report, folder / "alone.html")
    page, faults, requests = browser.new_page(offline=True), [], []
    page.set_default_timeout(120_000)
    for event in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(event, lambda what: faults.append(what))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(copy.as_uri())
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [copy.as_uri()]
    assert page.locator("b, script").count() == 0
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == page.locator("figure").count() > 0
    assert min(widths) > 0
    return page


def words_in(page, figure):
    with urlopen(page.get_attribute(f"#{figure} img", "src")) as image:  # a data: URL
        return [text.text for text in ElementTree.parse(image).iterfind(".//{*}text")]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_runs_report(browser, tmp_path):
    fadenum.run(SCENARIO, tmp_path / "run")
    page = open_alone(browser, tmp_path / "run" / "report.html", tmp_path)
    assert page.inner_text("h1").startswith(SCENARIO.name)
    page.click("text=Every flow")
    assert {FLOWS[0], "<b>x</b> → =1+1"} <= set(page.locator("td").all_inner_texts())
    assert set(NODES[:3]) <= set(words_in(page, "network"))
    assert set(FLOWS[1:]) <= set(words_in(page, "rates"))
    figures = tmp_path / "run" / "figures"
    assert [row["id"] for row in read_csv(figures / "flows.csv")] == [FLOWS[0], "'=1+1", FLOWS[2]]
    assert read_csv(figures / "network.csv")[1]["from"] == "'=1+1"


def test_the_report_of_an_advice(browser, pool, tmp_path):
    measurement = cluster(SCENARIO, work={NODES[0]: computing(5)}, delays_ms={tuple(NODES[:2]): [20]})
    request = make_request(SCENARIO, ["pdsga"], periods_ms=[50], seconds=0.3, budget_s=1e-3)
    advise(request, measurement, None, False, Workers(1, None, 120), tmp_path, lambda *_, **__: None, [])
    page = open_alone(browser, rebuild(tmp_path), tmp_path)
    assert "the cable between '<b>x</b>' and '=1+1'" in page.locator("td").all_inner_texts()


def test_a_sweeps_report(browser, pool, tmp_path):
    vary = {"name": ["<b>x</b>", "=1+1"], "links.*.snr_db": [-3, 10]}
    fadenum.sweep(SCENARIO, vary, 2, tmp_path / "sweep")
    page = open_alone(browser, tmp_path / "sweep" / "report.html", tmp_path)
    assert "<b>x</b>" in page.locator("td").all_inner_texts()
    assert "name=<b>x</b>" in words_in(page, "sweep")
    for name in ("results.csv", "means.csv", "figures/sweep.csv"):
        rows = read_csv(tmp_path / "sweep" / name)
        assert (rows[-1]["name"], rows[0]["links.*.snr_db"]) == ("'=1+1", "-3")
