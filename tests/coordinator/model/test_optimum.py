import numpy as np
import pytest

import fadenum
from coordinator.analysis.optimum import Optima
from coordinator.channel import open_channel
from coordinator.model import build_model
from coordinator.scenario.random import random_scenario
from fadenum.runs import measure
from tests.support.networks import mixed, paper, star
from tests.support.reference import distance, exact_rates


def rates(answer):
    return list(answer["rates"].values())


def test_water_filling():
    assert list(fadenum.solve("water-filling")["powers"].values()) == [pytest.approx([5, 2, 0, 3], abs=0.01)]


def test_kellys_line():
    assert rates(fadenum.solve("kelly-line")) == pytest.approx([1 / 3, 2 / 3, 2 / 3], abs=5e-4)


def test_the_corner_of_a_two_user_channel():
    answer = fadenum.solve("two-user-mac")
    assert rates(answer) == pytest.approx(np.log([6, 2]), abs=5e-4)
    assert answer["utility"] == pytest.approx(np.log1p(np.log([6, 2])).sum(), abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_networks_are_within_a_hundredth_of_cvxpy(seed):
    scenario = random_scenario(seed, snr_db=[None, -10, 40, (-10, 40)][seed % 4])
    answer = fadenum.solve(scenario)
    assert answer["residual"] < 1e-8
    assert answer["warnings"] == []
    assert distance(rates(answer), exact_rates(scenario)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["pdsga", "schur", "central"])
def test_eight_links_into_one_node(rule):
    scenario = star(8).with_overrides({"algorithm.name": rule, "run.slots": 400 if rule == "pdsga" else 100})
    exact = exact_rates(scenario)
    assert distance(rates(fadenum.solve(scenario)), exact) < 0.01
    assert distance(rates(measure(scenario).summary), exact) < 0.01


def test_each_slots_optimum_is_that_of_its_own_gains():
    result = measure(mixed(slots=60))
    assert result.summary["residual"] < 1e-8
    for slot in range(0, 60, 9):
        assert distance(result.optimal_rate[slot], exact_rates(result.scenario, result.gain[slot])) < 0.01


def test_the_default_regularization_hardly_biases_a_weak_network():
    assert fadenum.solve(random_scenario(18, snr_db=-10))["regularization_bias"] < 0.003


def test_a_biased_optimum_is_flagged():
    answer = fadenum.solve(random_scenario(18, snr_db=-10).with_overrides({"algorithm.regularization": 1e-4}))
    assert answer["regularization_bias"] > 0.01
    assert "algorithm.regularization" in answer["warnings"][0]


def test_a_backoff_is_kept_on_every_constraint():
    # Power 1 − K, so each link carries log(1 + (e − 1)(1 − K)) less the two margins.
    answer = fadenum.solve(fadenum.load("kelly-line", {"algorithm.backoff": 0.1}))
    carried = np.log1p((np.e - 1) * 0.9) - 0.2
    assert rates(answer) == pytest.approx(carried * np.array([1, 2, 2]) / 3, abs=1e-3)


def test_a_backoff_that_cannot_be_met_is_flagged():
    assert any("backoff 5" in text for text in fadenum.solve(paper(algorithm__backoff=5))["warnings"])


@pytest.mark.slow
def test_runs_on_one_path_share_their_optima():
    optima = Optima()
    first = measure(mixed(), optima)
    assert optima.solved == first.summary["channel_changes"] + 1
    other = mixed(update_period=3).with_overrides({"algorithm.name": "admm", "algorithm.backoff": 0.1})
    assert measure(other, optima).summary["eae"] == measure(other).summary["eae"]
    assert optima.solved == first.summary["channel_changes"] + 1
    with pytest.raises(ValueError, match="another channel path"):
        measure(mixed(seed=2), optima)


@pytest.mark.slow
def test_the_optimum_of_a_large_network_has_exact_zeros_to_start_the_next_from():
    scenario = random_scenario(1, 1000, (0, 20)).with_overrides({"algorithm.regularization": 1e-4})
    scenario = scenario.with_overrides({"channel.model": "ring"})
    found = build_model(scenario).solver().optimum(open_channel(scenario).take(1)[0], exact=False)
    assert found.residual < 1e-8
    assert np.mean(found.saddle == 0) > 0.2


def test_an_optimum_depends_only_on_its_gains_and_the_one_that_it_starts_from():
    scenario = paper(channel__model="clarke")
    path, used, fresh = open_channel(scenario).take(9), build_model(scenario), build_model(scenario)
    near = used.optimum(path[0])
    for gains in path[2:]:
        used.optimum(gains, near)
    one, other = (model.optimum(path[1], near) for model in (used, fresh))
    assert one.certified and np.array_equal(one.y, other.y) and np.array_equal(one.saddle, other.saddle)
