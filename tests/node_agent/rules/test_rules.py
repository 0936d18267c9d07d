import numpy as np
import pytest

import fadenum
from coordinator.scenario.random import random_scenario
from fadenum.runs import measure
from tests.support.hubs import updates_at
from tests.support.matrices import is_price, linearised, whole
from tests.support.networks import RULES, mixed, paper
from tests.support.reference import distance, exact_rates


@pytest.mark.parametrize(
    ("rule", "slots"), [("diagonal", 1500), ("pdsga", 200), ("admm", 100), ("central", 30)]
)
def test_a_static_channel_is_solved_from_cold(rule, slots):
    scenario = mixed(slots=slots).with_overrides({"algorithm.name": rule, "channel.model": "static"})
    summary = measure(scenario).summary
    assert distance(list(summary["rates"].values()), exact_rates(scenario)) < 0.01
    assert (summary["settled"], summary["warnings"]) == (True, [])


@pytest.mark.parametrize("rule", RULES)
def test_the_optimum_is_a_fixed_point(rule):
    scenario = mixed(slots=20, start="optimum").with_overrides(
        {"algorithm.name": rule, "channel.model": "static"}
    )
    assert measure(scenario).summary["eae"] < 1e-4  # the optimum's own precision: residual over ε


def test_a_run_that_has_not_settled_says_so():
    summary = measure(paper(algorithm__name="constant", channel__model="static", run__slots=50)).summary
    assert summary["settled"] is False
    assert "not settled" in summary["warnings"][0]


def test_constant_is_the_clipped_gradient_step_on_the_whole_network():
    result = measure(
        paper(
            algorithm__name="constant",
            algorithm__regularization=1e-4,
            run__slots=40,
            channel__sojourn_slots=3,
        )
    )
    y = result.model.cold()
    (slots,) = result.windows()
    for gains, recorded in zip(slots.gains, slots.y, strict=True):
        y = np.maximum(y + 0.005 * linearised(whole(result.model, gains), y)[0], 0)
        assert recorded == pytest.approx(y, abs=1e-12)


def test_diagonal_is_its_formula_on_the_whole_network():
    result = measure(
        paper(
            algorithm__name="diagonal",
            algorithm__regularization=1e-4,
            run__slots=30,
            channel__sojourn_slots=3,
        )
    )
    y = previous = result.model.cold()
    (slots,) = result.windows()
    for gains, recorded in zip(slots.gains, slots.y, strict=True):
        field, jacobian = linearised(whole(result.model, gains), y)
        off = jacobian - np.diag(jacobian.diagonal())
        damping = 2 * np.where(is_price(result.model), 10, 0.1) * np.abs(off).sum(axis=1) + 0.01
        previous, y = y, np.maximum(y + (field + off @ (y - previous)) / (damping - jacobian.diagonal()), 0)
        assert recorded == pytest.approx(y, abs=1e-10)


def test_under_dual_a_source_answers_its_paths_price():
    # From cold every link's price is 0.1, and the best rate for log(1 + r) is 1/price − 1.
    result = measure(paper(algorithm__name="dual", run__slots=1))
    assert result.rate[0] == pytest.approx([10 / (len(flow.path) - 1) - 1 for flow in result.scenario.flows])


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_the_unit_of_power_changes_no_rate(rule):
    watts, milliwatts = (
        measure(mixed(unit, slots=60).with_overrides({"algorithm.name": rule})) for unit in (1.0, 1000.0)
    )
    assert milliwatts.rate == pytest.approx(watts.rate, abs=1e-7)
    assert milliwatts.power == pytest.approx(1000 * watts.power, abs=1e-3)
    assert milliwatts.summary["eae"] == pytest.approx(watts.summary["eae"], rel=1e-5)


def test_the_scale_of_the_weights_changes_no_rate():
    heavy = measure(paper(run__slots=60).with_overrides({"flows.*.weight": 50}))
    plain = measure(paper(run__slots=60))
    assert np.array_equal(heavy.rate, plain.rate)
    assert heavy.summary["optimal_utility"] == pytest.approx(50 * plain.summary["optimal_utility"])


def test_the_seed_alone_decides_the_run():
    first, again, other = (
        fadenum.run(mixed(seed=seed).with_overrides({"impairment.loss": 0.1})) for seed in (4, 4, 5)
    )
    assert np.array_equal(first.power, again.power)
    assert first.summary["mse"] == again.summary["mse"] != other.summary["mse"]


@pytest.mark.slow
def test_pdsga_reaches_the_static_optimum_at_a_fifth_of_its_messages_lost():
    for seed in (1, 2, 3):
        summary = measure(
            paper(channel__model="static", impairment__loss=0.2, run__slots=400, run__seed=seed)
        ).summary
        assert summary["settled"]
        assert summary["latency"]["messages"]["lost"] == pytest.approx(0.2 * 26 * 400, rel=0.1)


def test_central_settles_on_a_mesh_whose_first_steps_need_the_interior_point_method():
    scenario = random_scenario(10).with_overrides({"algorithm.name": "central"})
    rates = updates_at(scenario, "central", 16)
    assert rates == pytest.approx(list(fadenum.solve(scenario)["rates"].values()), rel=0.005, abs=1e-4)
