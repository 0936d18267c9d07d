"""The rules on deep fades held still, with their default settings."""

import numpy as np
import pytest

import fadenum
from coordinator.channel import open_channel
from fadenum.runs import measure
from tests.support.closed_forms import SHAPES, drawn, held_still, optimal_rates
from tests.support.hard_networks import updates_to_reach

RULES = ("schur", "admm", "central")


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("shape", SHAPES)
def test_each_flow_comes_within_half_a_percent(shape, rule):
    for scenario in [*(drawn(shape, seed) for seed in range(20, 26)), drawn(shape, 26, subbands=16)]:
        gains = open_channel(scenario).take(1)[0]
        assert updates_to_reach(held_still(scenario, gains), rule, optimal_rates(scenario, gains)) < 500


@pytest.mark.parametrize("rule", RULES)
def test_a_users_problem_in_a_fade(rule):
    scenario = fadenum.load("kelly-line", {"links.*.snr_db": -40, "problem.name": "fading-links"})
    assert updates_to_reach(scenario, rule, np.log1p(1e-4) * np.array([1, 2, 2]) / 3) < 500


def test_an_explicit_regularization_keeps_its_bias_and_that_counts_as_error():
    """With one ε for all, r = log(1 + g) + ε (λr + λM), and both prices are about 1/r."""
    link = {
        "links": [{"from": "a", "to": "b", "snr_db": -30}],
        "flows": [{"path": ["a", "b"], "utility": "log"}],
    }
    rule = {"algorithm": {"name": "central", "regularization": 1e-4}, "run": {"slots": 300}}
    summary = measure(fadenum.Scenario.from_dict(link | rule | {"channel": {"model": "static"}})).summary
    capacity = np.log1p(1e-3)
    biased = (capacity + np.sqrt(capacity**2 + 8e-4)) / 2
    assert [*summary["rates"].values()] == pytest.approx([biased], rel=0.01)
    assert summary["regularization_bias"] == pytest.approx(biased / capacity - 1, rel=0.01)
    assert summary["settled"] is False and summary["flow_outage"] == 1


@pytest.mark.parametrize("rule", [*RULES, "pdsga"])
def test_a_backoff_that_a_fade_makes_impossible_gives_way(rule):
    settings = {"channel.model": "clarke", "links.*.snr_db": -5, "algorithm.backoff": 0.1, "run.slots": 60}
    summary = measure(fadenum.load("kelly-line", settings | {"algorithm.name": rule})).summary
    assert summary["status"] == "complete" and summary["eae"] < 1e5
