"""`schur` against its baselines on fading channels. `benchmarks/rules.py` has the full-length runs."""

import numpy as np
import pytest

from coordinator.analysis.optimum import Optima
from coordinator.scenario.random import random_scenario
from tests.support.hard_networks import FAST_FADING, run

pytestmark = pytest.mark.slow

VARIANTS = {
    "schur": {},
    "lossy": {"impairment.loss": 0.2},
    "admm": {"algorithm.name": "admm"},
    **{rule: {"algorithm.name": rule} for rule in ("central", "pdsga", "diagonal", "constant")},
}


@pytest.fixture(scope="module")
def paper():
    """The mean figures of each variant on the paper's network, over eight seeds."""
    summaries = {label: [] for label in VARIANTS}
    for seed in range(1, 9):
        optima, path = Optima(), FAST_FADING | {"run.seed": seed, "run.slots": 250, "run.warmup": 0}
        for label, settings in VARIANTS.items():
            summaries[label].append(run("paper", path | settings, optima).summary)
    figures = "eae_rate", "eae", "outage", "messages_per_update"
    return {
        figure: {label: np.mean([s[figure] for s in runs]) for label, runs in summaries.items()}
        for figure in figures
    }


def test_it_tracks_the_rates_far_better_than_its_baselines(paper):
    error = paper["eae_rate"]
    assert error["schur"] <= 0.1 * error["pdsga"]
    assert error["schur"] <= 0.35 * error["admm"]


def test_the_papers_ranking_holds(paper):
    errors = [paper["eae_rate"][rule] for rule in ("central", "pdsga", "diagonal", "constant")]
    assert errors == sorted(errors)
    assert errors[1] <= 0.17


def test_admm_is_a_fair_baseline(paper):
    assert paper["eae_rate"]["admm"] <= 0.37 * paper["eae_rate"]["pdsga"]


@pytest.mark.parametrize("figure", ["eae", "outage"])
def test_it_is_ahead_on_more_than_the_rates(paper, figure):
    assert paper[figure]["schur"] < 0.7 * paper[figure]["admm"]


def test_a_fifth_of_the_messages_lost_at_most_doubles_the_error(paper):
    assert paper["eae_rate"]["schur"] < paper["eae_rate"]["lossy"] <= 2 * paper["eae_rate"]["schur"]


def test_lines_are_repeated_only_where_they_can_be_lost(paper):
    messages = paper["messages_per_update"]
    assert [messages[label] for label in ("schur", "lossy", "admm", "pdsga")] == [26, 39, 26, 26]


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("paper", {"channel.model": "clarke", "channel.doppler_hz": 1, "run.start": "optimum"}),
        ("paper", FAST_FADING | {"problem.name": "fading-links"}),
        (random_scenario(7000, nodes=10), FAST_FADING),
    ],
    ids=["continuous-fading", "own-problem", "random-network"],
)
def test_it_is_ahead_of_admm_elsewhere(scenario, settings):
    optima, settings = Optima(), settings | {"run.slots": 150}
    ours, admm = (run(scenario, settings | VARIANTS[label], optima).summary for label in ("schur", "admm"))
    assert ours["eae_rate"] < 0.6 * admm["eae_rate"]
    assert ours["eae"] < admm["eae"]
