"""The optimum of the problem itself, without ε, and a certificate that it is one."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import attrgetter

import numpy as np

from coordinator.model.base import Model
from coordinator.model.scaled_solver import ZERO, Iterate, ScaledSolver, in_stages, starved
from coordinator.model.solver import RESIDUAL
from node_agent.arrays import Floats
from node_agent.problem.block import Block
from node_agent.problem.scales import TINY, Scales

CERTIFIED = 1e-6
FADE, MOST_FADES = 1e-4, 12
UNMOVED = 1e-3  # a variable of y* that has changed by less is taken to have the same exact value
STAKE = 10.0  # times the least −f″(r) r² of a flow: an error that is worth `CERTIFIED` of this moves no rate


@dataclass(frozen=True)
class Exact:
    """Only the rates of y are unique. `error` is the largest of three relative measures:

    - by how much y breaks a constraint,
    - the duality gap, over what the constraints and rates are worth,
    - each variable's own residual, since a small flow has no weight in a sum.
    """

    y: Floats
    error: float

    @property
    def certified(self) -> bool:
        return self.error <= CERTIFIED


def exact_optimum(
    model: Model, gains: Floats, y: Floats, backoff: float = 0.0, before: tuple[Floats, Floats] | None = None
) -> Exact:
    """From y, which `model.scaled_solver(backoff)` found for these gains. `before` is such a y of the last
    channel state, and its exact optimum: the two will differ now much as they did then.

    A few steps with the factors of y's last one usually get there. Else ε is faded, again and again, until
    the problem without it certifies the result. With no ε at all in M, a link with room would be degenerate.
    """
    solver, best, fade = model.scaled_solver(backoff), Exact(y, math.inf), 1.0
    solver.set_gains(gains)
    judge, by_error = partial(_judge, model, solver.block, gains), attrgetter("error")
    with np.errstate(all="ignore"):
        for iterate in islice(solver.without_epsilon(y), 1, None):  # one step is seldom enough
            if (found := judge(iterate)).certified:
                return found
        for _ in range(MOST_FADES):
            start, fade = y, fade * FADE
            guess = _carry_over(y, *before) if before and fade == FADE and not model.hubs else y
            for iterate in islice(solver.iterates(guess, False, fade, like=y), 1, None):
                best = min(best, judge(iterate), key=by_error)
                if best.certified:
                    return best
                if iterate.residual < RESIDUAL:
                    y = iterate.y
                    break
            else:
                y, residual = in_stages(partial(_attempt, solver, fade), start)
                best = min([best, *map(judge, islice(solver.iterates(y, False, fade), 1))], key=by_error)
                if best.certified or not residual < RESIDUAL:
                    break
    return best


def _carry_over(y: Floats, old: Floats, old_exact: Floats) -> Floats:
    return np.where(np.abs(y - old) < UNMOVED * old + TINY, old_exact, y)


def _attempt(
    solver: ScaledSolver, fade: float, share: float, y: Floats, patient: bool, goal: float
) -> tuple[Floats, float]:
    return solver.newton(y, patient, goal, fade * FADE ** (share - 1.0))


def rate_bias(rates: Floats, exact: Floats) -> Floats:
    """The worst flow's relative distance, along the last axis. One near 0 is judged against the others."""
    sizes = np.maximum(exact, 0.01 * np.median(exact, axis=-1, keepdims=True))
    sizes = np.where(exact > 0.0, sizes, exact.max(axis=-1, keepdims=True))
    bias: Floats = (np.abs(rates - exact) / (sizes + TINY)).max(axis=-1)
    return bias


def _judge(model: Model, block: Block, gains: Floats, iterate: Iterate) -> Exact:
    """L is concave in x, so no x under the ceilings has a utility above L(y) + Σ max F (x − y)."""
    _, y, field, scales, _ = iterate
    is_price, size, rates = block.is_price, scales.size, model.rates
    field = field + block.epsilon * y
    sending = y[rates] > ZERO * size[rates]
    stakes = (size * scales.force)[rates[sending] if sending.any() else rates]
    room = np.where(is_price, y, np.maximum(model.ceilings(y, gains) - y, 0.0))
    gap = np.where(field > 0.0, field * room, -field * y).sum()
    worth = stakes.sum() + y.dot(scales.force * is_price)
    # A price's entry of F is its constraint's excess, so the residual holds feasibility too.
    force = np.where(is_price, scales.force, scales.force + STAKE * stakes.min() / size)
    error = float(np.maximum(gap / worth, Scales(size, force).residual(y, field)))
    y, short = starved(block, y.copy(), field, size)
    y[rates[~sending & (block.floor[rates] == 0.0)]] = 0.0
    error = 1.0 if short else error
    return Exact(block.leave(y), error if error >= 0.0 else math.inf)
