import math

import numpy as np
import pytest

from coordinator.channel import open_channel
from coordinator.model import build_model
from fadenum.studies.common.contraction import POSITIVE, lipschitz, observed_betas, update_norm
from fadenum.studies.paper.bounds import Bounds
from tests.support.matrices import linearised, whole
from tests.support.studies import line, relay


@pytest.mark.parametrize("rule", ["constant", "central"])
def test_the_norm_of_the_real_update_is_the_papers_formula(rule):
    model = build_model(relay(algorithm__name=rule, subbands=2, algorithm__regularization=1e-4))
    gains = open_channel(model.scenario).take(1)[0]
    optimum = model.saddle(gains)
    jacobian = linearised(whole(model, gains), optimum)[1]
    jacobian = jacobian[np.ix_(optimum > POSITIVE, optimum > POSITIVE)]
    identity = np.eye(len(jacobian))
    scaling = 0.005 * identity if rule == "constant" else np.linalg.inv(1e-3 * identity - jacobian)
    expected = np.linalg.norm(identity + scaling @ jacobian, 2)
    assert update_norm(model, optimum, gains) == pytest.approx(expected, rel=1e-4)


def test_observed_contraction_recovers_a_known_factor():
    targets = np.repeat([0.0, 1.0, 3.0, 3.0 + 1e-6, -2.0, 5.0], [5, 40, 40, 9, 3, 8])
    changed = np.append(True, np.diff(targets) != 0)
    y = np.zeros(len(targets))
    for slot in range(1, len(y)):
        y[slot] = targets[slot] + 0.7 * (y[slot - 1] - targets[slot])
    # The stage with a tiny jump and the one of three updates say nothing, and are left out.
    assert observed_betas(y[:, None], targets[:, None], changed) == pytest.approx([0.7] * 3)


def test_the_lipschitz_constant_of_one_link_is_that_of_its_capacity():
    model, gains = build_model(line(["a", "b"])), np.array([[10.0]])
    y = model.cold() * 0.1  # P = 0.1, where log(1 + 10 P) − c has the gradient (5, −1)
    assert lipschitz(model, y, gains) == pytest.approx(math.sqrt(26), rel=1e-4)


def test_the_bounds_are_the_papers():
    bounds = Bounds(beta=0.5, delta=2.0, period=4, sojourn=100)
    assert (bounds.region_exit, bounds.eae) == pytest.approx((0.04, 0.08))
    assert bounds.mse == pytest.approx(4 * 0.25 * 201 / (0.75 * 0.5 * 1e4))
    assert bounds.outage(lipschitz=3.0, backoff=0.29) == pytest.approx(0.8)
    without_contraction = Bounds(1.001, 2.0, 4, 100)
    assert (without_contraction.region_exit, without_contraction.mse) == (1.0, math.inf)
