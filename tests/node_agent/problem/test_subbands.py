"""The step of a wide block or a hub, against dense algebra and finite differences."""

import numpy as np
import pytest

from coordinator.model import build_model
from node_agent.kinds import build_block
from node_agent.numerics.views import copied, table
from node_agent.problem.stepper import Stepper
from tests.support.hubs import random_hub
from tests.support.matrices import linearised
from tests.support.reference import mean_gains

SHAPES = {"wide": (3, 12), "wider": (4, 64), "hub": (11, 3)}


def at_random(seed, links, subbands):
    """A stepper that has looked at a random point, and which variables are live there."""
    rng, scenario = np.random.default_rng(seed), random_hub(seed, links, subbands)
    model = build_model(scenario)
    stepper = Stepper(build_block(model.parts[model.index["ap"]].block), False)
    stepper.block.set_gains(copied(mean_gains(scenario).ravel()))
    size = len(stepper.w)
    np.asarray(stepper.values)[:] = rng.uniform(0.1, 1, size) * (rng.random(size) < 0.7)
    stepper.look(False)
    return stepper, np.array(stepper.block.live, dtype=bool)


@pytest.mark.parametrize(
    ("shape", "seed"), [("wider", 0), *((s, n) for s in ("wide", "hub") for n in range(5))]
)
def test_the_step_and_the_compliance_are_those_of_the_dense_matrix(shape, seed):
    stepper, live = at_random(seed, *SHAPES[shape])
    block, w = stepper.block, np.array(stepper.w)
    assert block.groups is not None
    field, jacobian = linearised(block, w)
    matrix = 0.01 * np.eye(len(w)) - jacobian
    np.asarray(stepper.newton.damping)[:] = 0.01
    stepper.linearise()
    stepper.step(stepper.field)
    following = np.array(stepper.w)
    assert following.min() >= 0 and (following[~live] == w[~live]).all()
    assert np.abs(np.minimum(following, matrix @ (following - w) - field))[live].max() < 1e-8
    free, found = live & ((following > 0) | (np.arange(len(w)) >= block.size)), table(*[block.copies] * 2)
    stepper.newton.compliance(stepper.w, block.copies, found)
    expected = np.linalg.inv(matrix[np.ix_(free, free)])[-block.copies :, -block.copies :]
    assert np.array(found) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_hubs_jacobian_is_that_of_its_field(seed):
    stepper, live = at_random(seed, *SHAPES["hub"])
    block, w = stepper.block, np.array(stepper.w)
    steps = 1e-7 * np.eye(len(w))[live]
    slopes = (
        np.array([linearised(block, w + step)[0] - linearised(block, w - step)[0] for step in steps]) / 2e-7
    )
    assert slopes.T[live] == pytest.approx(linearised(block, w)[1][np.ix_(live, live)], rel=1e-4, abs=1e-5)


def test_a_hubs_values_come_back_from_its_chains_with_at_most_a_trace_more_power():
    (stepper, _), (links, subbands) = at_random(1, *SHAPES["hub"]), SHAPES["hub"]
    stepper.leave()
    power, rest = np.split(np.array(stepper.values), [links * subbands])
    stepper.look(False)
    stepper.leave()
    again = np.array(stepper.values)
    assert again[len(power) :] == pytest.approx(rest, abs=1e-14)
    more = (again[: len(power)] - power).reshape(links, subbands)
    assert (more >= 0).all() and (
        more <= 1.001e-3 * power.reshape(more.shape).sum(axis=1, keepdims=True)
    ).all()
