"""The optimum without ε, flow by flow. `benchmarks/extremes.py` has many more cases."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import fadenum
from coordinator.model.optimum import solver
from coordinator.scenario import loads
from coordinator.scenario.random import random_scenario
from fadenum.runs import measure
from tests.support.closed_forms import SHAPES, drawn, optimal_rates, water_fill
from tests.support.networks import paper
from tests.support.reference import exact_rates

ONE_LINK = """
links = [{ from = "a", to = "b", snr_db = 10 }]
flows = [{ path = ["a", "b"], alpha = 2 }]
channel = { model = "clarke" }
algorithm = { name = "constant" }
run = { engine = "inline", slots = 300 }
"""


def slots(scenario, count, **more):
    result = measure(scenario.with_overrides({"run.slots": count, "algorithm.name": "pdsga", **more}))
    assert result.summary["uncertified"] == 0 and result.summary["residual"] < 1e-8
    return zip(result.optimal_rate, result.gain, strict=True)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_flow_matches_the_closed_form_in_fading(shape):
    for scenario in [*(drawn(shape, seed) for seed in range(10)), drawn(shape, 10, subbands=64)]:
        for rates, gains in slots(scenario, 2 if scenario.subbands == 64 else 5):
            assert rates == pytest.approx(optimal_rates(scenario, gains), rel=1e-4, abs=0)


@pytest.mark.parametrize("seed", [800_023, 800_029, 900_029])
def test_a_starved_alpha_fair_flow_keeps_its_tiny_rate_and_recovers(seed):
    scenario, least = drawn("line", seed), 1.0
    for rates, gains in slots(scenario, 8):
        assert rates == pytest.approx(optimal_rates(scenario, gains), rel=1e-4, abs=0)
        least = min(least, rates.min())
    assert 0 < least < 1e-11


@pytest.mark.parametrize("seed", range(3))
def test_each_flow_of_a_mesh_matches_cvxpy_in_fading(seed):
    scenario = random_scenario(seed, 8, (0, 20)).with_overrides({"channel.model": "clarke"})
    for rates, gains in slots(scenario, 3):
        assert rates == pytest.approx(exact_rates(scenario, gains), rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("epsilon", [None, 1e-4])
def test_the_optimal_utility_of_a_rayleigh_link_is_its_paths_mean(epsilon):
    result = measure(loads(ONE_LINK).with_overrides({"algorithm.regularization": epsilon}))
    truth = np.mean(-1 / np.log1p(result.gain[30:]))
    assert result.summary["optimal_utility"] == pytest.approx(truth, rel=1e-6)


def test_in_a_fade_the_optimum_sends_what_the_link_carries(tmp_path):
    (tmp_path / "fade.csv").write_text("ab,bc\n" + "20,20\n" * 3 + "20,-30\n" * 3 + "20,-200\n20,20\n")
    settings = {"channel.model": "trace", "channel.file": str(tmp_path / "fade.csv"), "run.warmup": 0}
    columns = {"links.a->b.columns": ["ab"], "links.b->c.columns": ["bc"]}
    scenario = fadenum.load("kelly-line", settings | columns | {"name": "line", "run.slots": 8})
    for rates, gains in slots(scenario, 8):
        assert rates == pytest.approx(optimal_rates(scenario, gains), rel=1e-4, abs=0)


def test_a_users_problem_is_exact_in_fades_too():
    scenario = fadenum.load("kelly-line", {"name": "line", "links.*.snr_db": -35, "channel.model": "clarke"})
    for rates, gains in slots(scenario, 12, **{"problem.name": "fading-links"}):
        assert rates == pytest.approx(optimal_rates(scenario, gains), rel=1e-4, abs=0)


def test_water_filling_is_itself_right():
    gains = np.array([3.0, 0.9])
    best = minimize_scalar(lambda p: -np.log1p(gains * (p, 1 - p)).sum(), bounds=(0, 1), method="bounded")
    assert water_fill(gains, 1.0)[0] == pytest.approx(-best.fun)


def test_optima_that_are_not_certified_are_counted(monkeypatch):
    monkeypatch.setattr(solver, "FADE", 0.9)  # so that ε never goes
    monkeypatch.setattr(solver, "UNBIASED_STEPS", 0)
    summary = measure(paper(run__slots=40, channel__sojourn_slots=5, algorithm__regularization=1e-4)).summary
    assert summary["uncertified"] == summary["channel_changes"] + 1 > 1
    assert any(
        f"certified in {summary['uncertified']} channel states" in text for text in summary["warnings"]
    )
