"""Checks a user's derivatives against finite differences, and their terms for concavity."""

from collections.abc import Callable

import numpy as np

from coordinator.scenario import Scenario
from node_agent import plugins
from node_agent.arrays import Floats
from node_agent.errors import InputError
from node_agent.problem.statement import Problem, Use

POINTS = 4
STEP = 1e-5
TOLERANCE = 1e-4


def check_derivatives(problem: Problem, scenario: Scenario) -> None:
    """Raise InputError, naming the term and the point, at the first fault.

    The points are seeded, within a factor of e of each variable's start and each link's mean SNR.
    """
    random = np.random.default_rng(0)
    mean = 10.0 ** (np.array([link.snr_db for link in scenario.links]) / 10.0)
    for use in (*problem.utilities, *problem.constraints):
        start = np.array([variable.start or 0.1 for variable in use.variables])
        for _ in range(POINTS):
            x = start * np.exp(random.uniform(-1.0, 1.0, len(start)))
            gains = mean[list(use.links)] * np.exp(random.uniform(-1.0, 1.0, (len(use.links), mean.shape[1])))
            try:
                with np.errstate(all="ignore"):
                    fault = _fault(use, x, gains)
            except Exception as error:
                fault = f"it raised {plugins.describe(error)}"
            if fault:
                raise InputError(f"problem {problem.name!r}, {use.name}, at x = {_show(x)}: {fault}")


def _fault(use: Use, x: Floats, gains: Floats) -> str:
    def value(x: Floats) -> Floats:
        return np.asarray(use.term.value(x, gains), dtype=float).ravel()

    def gradient(x: Floats) -> Floats:
        return np.asarray(use.term.gradient(x, gains), dtype=float).ravel()

    hessian = np.asarray(use.term.hessian(x, gains), dtype=float).ravel()
    for name, given, size in (
        ("value", value(x), 1),
        ("gradient", gradient(x), len(x)),
        ("hessian", hessian, len(x) ** 2),
    ):
        if len(given) != size:
            return f"its {name} has {len(given)} numbers, not {size}"
        if not np.isfinite(given).all():
            return f"its {name} is {_show(given)}"
    for name, given, function in (("gradient", gradient(x), value), ("hessian", hessian, gradient)):
        expected = _differences(function, x)
        rounding = 1e-14 * np.abs(function(x)).max() / (STEP * x.min())
        if not np.abs(given - expected).max() <= TOLERANCE * np.abs(expected).max() + rounding:
            return f"its {name} is {_show(given)}, but finite differences give {_show(expected)}"
    if np.linalg.eigvalsh(hessian.reshape(len(x), -1)).max() > 1e-9 * np.abs(hessian).max():
        return "it is not concave"
    return ""


def _differences(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    steps = np.diag(STEP * x)
    return np.concatenate([(function(x + step) - function(x - step)) / (2.0 * step.sum()) for step in steps])


def _show(numbers: Floats) -> str:
    return np.array2string(numbers, precision=5, separator=", ", threshold=12)
