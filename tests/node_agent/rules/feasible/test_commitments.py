"""Allocations that always fit."""

import numpy as np
import pytest

import fadenum
from coordinator.model import build_model
from coordinator.scenario.random import random_scenario
from fadenum.runs import measure
from node_agent.node import Node
from tests.support.feasibility import breaches, worst_breach
from tests.support.hubs import random_hub
from tests.support.matrices import is_price
from tests.support.networks import RULES, mixed, paper
from tests.support.paths import ROOT
from tests.support.reference import exact_rates

FADING = {"channel.model": "clarke", "channel.doppler_hz": 10}
FEASIBLE = {"algorithm.feasible": True}


@pytest.mark.parametrize("rule", [*RULES, "cautious", "gossip"])
def test_no_constraint_is_broken_from_the_first_update_on(rule):
    if rule not in RULES:
        fadenum.load_plugin(ROOT / "fadenum" / "examples" / f"{rule}.py")
    for scenario in (mixed(unit=50), random_scenario(3, nodes=8)):
        assert worst_breach(scenario.with_overrides(FADING), rule, 12) < 1e-9


@pytest.mark.parametrize("rule", ["pdsga", "schur", "central"])
def test_nor_at_a_hub(rule):
    assert worst_breach(random_hub(2, 11, 2).with_overrides(FADING), rule, 8) < 1e-9


@pytest.mark.parametrize(("rule", "slots"), [("schur", 30), ("admm", 100), ("central", 30), ("pdsga", 500)])
@pytest.mark.slow
def test_on_a_steady_channel_it_commits_the_optimum(rule, slots):
    scenario = mixed(slots=slots).with_overrides(
        FEASIBLE | {"channel.model": "static", "algorithm.name": rule}
    )
    result = measure(scenario)
    assert result.rate[-1] == pytest.approx(exact_rates(scenario), rel=0.003)
    assert result.delivered_rate == pytest.approx(result.rate, rel=1e-9)
    assert (result.summary["flow_outage"], result.summary["outage"]) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
@pytest.mark.parametrize("rule", ["pdsga", "schur", "central"])
def test_a_transmitter_keeps_its_budget_whatever_is_late_or_lost(rule, clock):
    trouble = {
        "impairment.loss": 0.3,
        "impairment.delay_ms": 8,
        "impairment.jitter_ms": 8,
        "algorithm.name": rule,
    }
    result = measure(mixed(slots=60, warmup=0, clock=clock).with_overrides(FADING | FEASIBLE | trouble))
    flow, _, budget = breaches(result.scenario, result.gain, result.power, result.capacity, result.rate)
    assert -1e-9 < budget.max() < 1e-9 < flow.max()
    assert result.summary["outage_by_family"]["power"] == 0


@pytest.mark.parametrize(("rule", "exchanges"), [("schur", 2), ("admm", 2), ("pdsga", 2), ("central", 4)])
def test_the_exchanges_that_it_takes(rule, exchanges):
    model = build_model(paper(algorithm__name=rule, algorithm__feasible=True))
    assert Node(model.setup(1, model.cold(), model.mild_gains())).exchanges == exchanges


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0, 0.2])
def test_the_rules_own_iterate_is_untouched(loss):
    scenario = paper(algorithm__name="schur", run__slots=30, impairment__loss=loss).with_overrides(FADING)
    plain, fitted = (measure(s) for s in (scenario, scenario.with_overrides(FEASIBLE)))
    prices = is_price(plain.model)
    assert np.array_equal(*(next(result.windows()).y[:, prices] for result in (plain, fitted)))


def test_a_flow_that_has_left_commits_nothing_and_its_source_can_start_again():
    events = {"flows.x.active": [[0, 0.1]], "links.a->c.down": [[0.05, 0.15]], "algorithm.name": "schur"}
    result = measure(mixed(slots=25).with_overrides(FEASIBLE | events))
    assert not result.summary["flow_outage"] and result.rate[-1, 1:].all()
    y = next(result.windows()).y[10]
    node = Node(result.model.setup(0, y, result.gain[0]))
    node.tick(0, None)
    assert not node.diverged


def test_a_users_problem_is_refused():
    with pytest.raises(fadenum.InputError, match=r"algorithm\.feasible needs the problem flow-power"):
        paper(algorithm__feasible=True, problem__name="fading-links")
