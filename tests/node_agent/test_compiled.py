"""Where compiled code could behave otherwise than its source."""

import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest

from coordinator.channel import open_channel
from coordinator.engine.virtual import VirtualNetwork
from coordinator.model import build_model
from fadenum.runs import measure
from node_agent import compiled
from node_agent.rules import rule_class
from tests.support.hubs import random_hub
from tests.support.needs import need
from tests.support.networks import mixed, paper
from tests.support.paths import ROOT

FADING = {"channel.model": "clarke", "run.slots": 8, "run.warmup": 0}
EVENTS = {"flows.x.active": [[0.02, 0.05]], "links.a->c.down": [[0, 0.03]], "impairment.loss": 0.1}
TARGET = {"run.slots": 45, "algorithm.outage_target": 0.05, "impairment.loss": 0.1}


def all_rates():
    """Sent, delivered and optimal, for every built-in rule and each path through the core."""
    rules = ("constant", "dual", "diagonal", "pdsga", "admm", "central", "schur")
    scenarios = [mixed().with_overrides(FADING | EVENTS | {"algorithm.name": rule}) for rule in rules]
    for rule in ("schur", "pdsga"):
        settings = FADING | {"algorithm.name": rule}
        scenarios += [
            mixed().with_overrides(settings | TARGET),
            mixed().with_overrides(settings | {"algorithm.regularization": 1e-4, "algorithm.backoff": 0.05}),
            random_hub(3, 11, 2).with_overrides(settings | {"run.slots": 3}),
        ]
    return [np.array([run.rate, run.delivered_rate, run.optimal_rate]) for run in map(measure, scenarios)]


@pytest.mark.slow
def test_the_source_gives_the_rates_of_the_compiled_core():
    need(compiled.COMPILED, "the core is not compiled")
    code = f"import pickle, sys, {__name__} as test; pickle.dump(test.all_rates(), sys.stdout.buffer)"
    environment = os.environ | {compiled.UNCOMPILED: "1"}
    interpreted = pickle.loads(
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    )
    for ours, theirs in zip(all_rates(), interpreted, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-9)


def test_a_long_stage_lets_signals_and_threads_in():
    """Else a node's heartbeat would stop while a hub computes. Python gives both their turn at one place."""
    need(compiled.COMPILED, "the core is not compiled")
    model = build_model(random_hub(0, 20, 2).with_overrides(FADING | {"algorithm.name": "schur"}))
    path, interrupted = open_channel(model.scenario).take(300), set()
    network = VirtualNetwork(model, model.cold(), path[0])
    before = signal.signal(signal.SIGVTALRM, lambda _, frame: interrupted.add(frame.f_code.co_name))
    signal.setitimer(signal.ITIMER_VIRTUAL, 1e-3, 1e-3)
    try:
        for gains in path:
            network.tick(model.local_gains(gains))
            if "let_others_run" in interrupted:
                break
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.0)
        signal.signal(signal.SIGVTALRM, before)
    assert "let_others_run" in interrupted


def test_a_rule_may_keep_and_change_all_that_it_is_given():
    kept = []

    class Hoarder(rule_class("pdsga")):
        name = "hoarder"

        def step(self, local):
            following = super().step(local)
            given = [local.y, local.field, local.floor, local.flat, local.lead, local.coupling, local.pull]
            given += [local.safe_damping, local.curvature, local.jacobian, *local.off_diagonal(local.y)]
            given += [local.newton(1.0, np.frombuffer(local.field.tobytes())), following]
            kept.extend((array, array.copy()) for array in given)
            local.lead[:] = local.coupling[:] = local.safe_damping[:] = np.nan
            return following.tolist()

    plain, hoarded = (
        measure(paper(algorithm__name=name).with_overrides(FADING)).rate for name in ("pdsga", "hoarder")
    )
    assert np.array_equal(plain, hoarded)
    assert all(np.array_equal(array, then) for array, then in kept) and kept


def test_a_model_that_has_been_used_can_still_be_pickled():
    result = measure(paper().with_overrides(FADING))
    model = pickle.loads(pickle.dumps(result.model))
    assert model.optimum(result.gain[-1]).y[model.rates] == pytest.approx(result.optimal_rate[-1], rel=1e-5)
