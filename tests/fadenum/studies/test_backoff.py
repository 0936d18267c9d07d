import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fadenum
from coordinator.scenario import loads
from fadenum.studies.backoff import report
from fadenum.studies.backoff.conclusions import conclude
from fadenum.studies.backoff.search import (
    FIXED_MARGINS,
    PRECISION,
    RESOLUTION,
    backoffs,
    find_backoff,
    search,
)
from fadenum.studies.common.results import SweepResult
from node_agent.errors import InputError
from tests.support.studies import read_csv, relay

WEAK = """
links = [{ from = "a", to = "b", snr_db = -25 }]
flows = [{ path = ["a", "b"] }]
channel = { sojourn_slots = 10 }
algorithm = { name = "schur" }
run = { slots = 1000, start = "optimum", update_period = 50 }
"""


@pytest.fixture
def answered(pool, tmp_path, monkeypatch):
    """Gives a search's backoff.json, and its sentences as one text."""
    monkeypatch.setattr(report, "_add_search", lambda *_: None)
    monkeypatch.setattr(report.comparison, "add_section", lambda *_: None)

    def call(scenario, target, **options):
        find_backoff(scenario, target, tmp_path / "out", **options)
        report.write_report(tmp_path / "out")
        found = json.loads((tmp_path / "out" / "backoff.json").read_text())
        return found, " ".join(found["answer"])

    return call


@given(st.floats(0, 50))
def test_the_search_ends_just_above_the_true_threshold(threshold):
    found = search(lambda backoff: backoff >= threshold, backoffs(lambda backoff: True))
    assert 0 <= found - threshold <= max(PRECISION * found, RESOLUTION)


def test_the_search_finds_a_window_below_the_networks_limit_or_gives_up():
    assert search(lambda k: 0.45 <= k <= 0.5, backoffs(lambda k: k <= 0.5)) == pytest.approx(
        0.45, rel=PRECISION
    )
    assert search(lambda k: False, backoffs(lambda k: k <= 0.5)) is None
    assert search(lambda k: False, backoffs(lambda k: True)) is None


@pytest.mark.parametrize(("needed", "least"), [(0, 0), (0.1, 0.125), (2.2, 2.5), (3.9, 4), (99, None)])
def test_fixed_margins_close_in_on_the_least_that_is_enough(needed, least):
    tried = []
    assert search(lambda margin: tried.append(margin) or margin >= needed, FIXED_MARGINS) == least
    assert min((margin for margin in tried if margin >= needed), default=None) == least


@pytest.mark.slow
def test_the_command_finds_a_backoff_and_checks_it_on_fresh_seeds(cli, files):
    done = cli(
        "backoff", "relay.toml", "--outage", "40%", "--seeds", 3, "--slots", 150, "--out", "out", "--json"
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    passed = [
        t for t in found["tried"] if max(t[n] + t[f"{n}_ci95"] for n in ("outage", "flow_outage")) <= 0.4
    ]
    (chosen,) = (tried for tried in passed if tried["backoff"] == found["backoff"])
    below = [tried["backoff"] for tried in found["tried"] if tried["backoff"] < passed[0]["backoff"]]
    assert passed[0]["backoff"] - below[-1] <= max(PRECISION * passed[0]["backoff"], RESOLUTION)
    assert found["backoff"] <= 2 * passed[0]["backoff"]
    assert (chosen["seeds"], found["check"]["seeds"]) == ([1, 2, 3], [4, 5, 6])

    def mean(figure, backoff, seeds=(4, 5, 6), **more):
        runs = (
            fadenum.run(relay(run__slots=150, run__seed=seed, algorithm__backoff=backoff, **more))
            for seed in seeds
        )
        return np.mean([run.summary[figure] for run in runs])

    assert found["check"]["outage"] == pytest.approx(mean("outage", found["backoff"]))
    assert found["met"] and found["check"]["outage"] + found["check"]["outage_ci95"] <= 0.4
    cost = mean("delivered_utility", 0.0) - mean("delivered_utility", found["backoff"])
    assert found["utility_cost"] == pytest.approx(cost)
    assert f"is {found['backoff']:g}." in (files / "out" / "report.html").read_text()

    (ours,) = (other for other in found["alternatives"] if other["value"] == 0.4)
    assert ours["efficiency"] == pytest.approx(mean("efficiency", 0, (1, 2, 3), algorithm__outage_target=0.4))
    rival = next(t for t in found["tried"] if t["flow_outage"] + t["flow_outage_ci95"] <= 0.4)
    assert found["flow_backoff"] == rival["backoff"]
    assert ours["efficiency_gain"] == pytest.approx(ours["efficiency"] - rival["efficiency"])
    assert any("algorithm.outage_target = 0.4 gave" in sentence for sentence in found["answer"])
    plotted = {row["key"] for row in read_csv(files / "out" / "figures" / "margins.csv")}
    assert plotted == {"algorithm.backoff", "algorithm.margin_db", "algorithm.outage_target"}


@pytest.mark.slow
def test_a_target_out_of_reach_says_so_and_resuming_runs_nothing(pool, answered, tmp_path):
    scenario = relay(run__update_period=20, channel__sojourn_slots=2)
    answered(scenario, 0.08, seeds=2)
    assert pool.calls.count("solve_path") == 2
    pool.calls.clear()
    assert "No backoff that the network can meet" in answered(scenario, 0.08, seeds=2)[1]
    assert pool.calls == []
    with pytest.raises(InputError, match="different"):
        find_backoff(scenario, 0.5, tmp_path / "out", seeds=2)


@pytest.mark.slow
def test_seeds_with_hardly_a_change_are_too_little_evidence(answered):
    keys = {"channel.sojourn_slots": 2000, "run.start": "optimum", "run.slots": 200}
    found, text = answered(fadenum.load("paper", keys), 0.001)
    assert (found["backoff"], found["met"]) == (None, False)
    short = found["too_little_evidence"]
    assert short["events"] < 5 and short["events_needed"] == 2995
    assert 2995 < 4 * 0.9 * short["slots_needed"] / 2000 < 1.5 * 2995
    assert f"--slots {short['slots_needed']}" in text


def test_no_run_shows_an_outage_of_0(answered):
    found, text = answered(relay(), 0.0, seeds=2)
    assert found["backoff"] is None and "give a larger target" in text


@pytest.mark.slow
@pytest.mark.parametrize("family", [None, "capacity"])
def test_a_weak_link_is_cut_though_it_has_no_outage(answered, family):
    found, text = answered(loads(WEAK), 0.1, family=family, seeds=3)
    assert found["tried"][0]["outage"] == 0 and found["tried"][0]["flow_outage"] > 0.2
    assert "No backoff is needed" not in text and "Flows are cut" in text
    if not family:  # and no margin is advised that the link's capacity cannot hold
        assert found["backoff"] is None or 0 < found["backoff"] < np.log1p(10**-2.5) / 2


def test_one_seed_is_not_judged_by_its_mean(answered):
    found, _ = answered(relay(), 0.9, seeds=1)
    assert all(tried["outage_ci95"] > 0 for tried in found["tried"] if tried["outage"] < 1)


def test_a_steady_channel_needs_none(pool, tmp_path):
    find_backoff(relay(channel__model="static", run__start="optimum"), 0.01, tmp_path, "power", seeds=1)
    found = conclude(SweepResult(tmp_path))
    assert (found["backoff"], found["met"], found["utility_cost"]) == (0.0, True, 0.0)


@pytest.mark.parametrize(
    ("target", "family", "named"), [(5, None, "5%"), (0.1, "powr", "did you mean 'power'")]
)
def test_a_wrong_target_or_family_is_named(tmp_path, target, family, named):
    with pytest.raises(InputError, match=named):
        find_backoff(relay(), target, tmp_path, family)
