import base64
import html
import json
import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import fadenum
from coordinator.engine.inline import run_inline
from coordinator.record.frames import FILE_NAME
from fadenum.pages import places, style
from fadenum.pages.places import layout
from fadenum.runs import execute
from tests.support.paths import EXAMPLES
from tests.support.studies import line, read_csv, relay


def text_of(folder):
    return html.unescape((folder / "report.html").read_text())


def figure_of(folder, name):
    image = re.search(rf'id="{name}">\s*<img [^>]*base64,([^"]*)"', (folder / "report.html").read_text())
    return base64.b64decode(image[1]).decode()


@pytest.mark.slow
def test_the_numbers_of_the_figures_are_those_of_the_run(tmp_path):
    result = fadenum.run(relay(algorithm__name="central"), tmp_path)
    figures = tmp_path / "figures"
    for name in ("network", "efficiency", "utility", "rates", "error", "outage"):
        pdf = (figures / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF")
        assert b"/Type3" not in pdf
    assert [float(row["rate:short"]) for row in read_csv(figures / "rates.csv")] == result.rate[:, 1].tolist()
    errors = [float(row["error_rate"]) for row in read_csv(figures / "error.csv")]
    assert np.mean(errors[6:]) == pytest.approx(result.summary["eae_rate"])
    assert float(read_csv(figures / "outage.csv")[0]["outage"]) == result.summary["outage"]
    shares = [float(row["efficiency"]) for row in read_csv(figures / "efficiency.csv")]
    assert np.mean(shares[6:]) == pytest.approx(result.summary["efficiency"])
    assert f"on average {result.summary['eae_rate']:.2g} from the optimal rates" in text_of(tmp_path)
    assert "too short to tell" in text_of(tmp_path)
    assert "central is not distributed" in text_of(tmp_path)


@pytest.mark.slow
def test_lost_and_returned_nodes_are_shown_in_time(tmp_path):
    def engine(model, recorder, progress):
        for event in (
            (10, "b", "lost"),
            (20, "c", "lost"),
            (25, "b", "back"),
            (40, "b", "lost"),
            (45, "b", "back"),
        ):
            recorder.event(*event)
        run_inline(model, recorder, progress)
        return "degraded"

    execute(relay(channel__model="static", run__start="optimum"), tmp_path, engine=engine)
    assert "most often because of a lost node" in text_of(tmp_path)
    assert "lost 2 nodes, of which 1 came back" in text_of(tmp_path)
    spells = [tuple(row.values()) for row in read_csv(tmp_path / "figures" / "faults.csv")]
    assert spells == [("b", "10", "25"), ("c", "20", ""), ("b", "40", "45")]


@pytest.mark.slow
def test_a_users_rule_and_problem_with_a_delay(tmp_path):
    for name in ("cautious.py", "fading_links.py"):
        fadenum.load_plugin(EXAMPLES / name)
    scenario = relay(algorithm__name="cautious", problem__name="fading-links", impairment__delay_ms=2)
    result = fadenum.run(scenario, tmp_path)
    assert style.rule_colour("cautious").lower() in figure_of(tmp_path, "rates")
    families = {row["family"] for row in read_csv(tmp_path / "figures" / "outage.csv")}
    assert families == {"", *result.summary["outage_by_family"]}
    assert "<h2>Latency</h2>" in text_of(tmp_path)
    assert result.summary["warnings"][0] in text_of(tmp_path)


def test_a_rules_colour_depends_on_its_name_alone():
    assert style.rule_style("cautious") == {"color": "#AA4499", "marker": "p"}
    assert not set(style.SERIES) & {colour for colour, _ in style.RULES.values()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("scenario", "says"),
    [
        (line(["a", "b"], run={"slots": 1, "engine": "inline"}), "Over 1 slot with a steady channel"),
        (relay(algorithm__name="constant", algorithm__options={"step": 1e9}), "diverged after"),
        (relay(algorithm__name="constant", algorithm__options={"step": 1e30}), "diverged after 0 of 60"),
        (line([f"n{i}" for i in range(61)], run={"slots": 3, "engine": "inline"}), "8 of 60"),
    ],
    ids=["one slot", "diverged", "diverged at once", "many flows"],
)
@pytest.mark.slow
def test_runs_at_the_edges_get_a_report_too(tmp_path, scenario, says):
    fadenum.run(scenario, tmp_path)
    assert says in text_of(tmp_path)
    assert not re.search(r"\b(nan|None|inf)\b", re.sub(r'src="[^"]*"', "", text_of(tmp_path)))


def test_the_layout_keeps_hop_distances_and_parts_twins():
    chain = layout(5, np.array([(0, 1), (1, 2), (2, 3), (3, 4)]))
    assert pdist(chain) == pytest.approx(pdist(np.arange(5.0)[:, None]), abs=0.02)
    star_and_island = layout(9, np.array([*((0, leaf) for leaf in range(1, 7)), (7, 8)]))
    assert pdist(star_and_island).min() > 0.5


@pytest.mark.slow
def test_the_command_rebuilds_a_run_from_a_torn_record(cli, tmp_path):
    execute(relay(), tmp_path / "runs" / "one", report=False)
    record = tmp_path / "runs" / "one" / FILE_NAME
    record.write_bytes(record.read_bytes()[:-3])
    done = cli("report", "runs/one", "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "interrupted")
    assert "The run was interrupted" in text_of(record.parent)
    wrong = cli("report", "runs")
    assert wrong.returncode == 2
    assert "did you mean runs/one?" in wrong.stderr


def test_few_nodes_and_many_have_the_same_hop_counts(monkeypatch):
    ends = np.random.default_rng(1).permutation(np.argwhere(~np.eye(40, dtype=bool)))[:35]
    few = places.hop_counts(40, ends)
    monkeypatch.setattr(places, "FEW_NODES", 0)
    assert np.array_equal(few, places.hop_counts(40, ends)) and np.isinf(few).any()
