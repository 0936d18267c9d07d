"""The saddle point y* where each variable has its own ε, and its own measure of what is small."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from coordinator.model.dense import Factored
from coordinator.model.solver import RESIDUAL, Solver
from node_agent.arrays import Floats
from node_agent.problem.block import Block
from node_agent.problem.newton import pivot
from node_agent.problem.scales import Scales

DAMPING = 1e-7  # relative; it keeps M regular where ε has all but vanished
HUB_DAMPING = 1e-10  # since a strong hub's ε is smaller
QUICK_STEPS, PATIENT_STEPS, HUB_STEPS = 20, 40, 60
COLD_DAMPING, COLD_STEPS = 1e-3, 12  # of the first steps from cold, in a network with hubs
REFIT_ABOVE, RESCALE_ABOVE = 1e-5, 0.5  # the residual before a step, above which ε and the scales are redone
REUSE_BELOW = 1e-5  # the residual of a step that can do with the factors of the one before
REUSE_GAIN = 0.05  # the factors serve again while each such step leaves less of the residual than this
UNBIASED_STEPS = 4
HELD = 1e3  # a variable that only ε holds is found to this times the residual; no rate depends on it
ON_THE_WAY = 1e-3  # the residual that will do at a point between two problems
MOVED = 0.1  # of its size: once a variable has moved so far, a small residual is checked on new scales
STARVED = 1e-2  # of its size: below it, a variable that cannot be 0 is judged by what its price asks for
ZERO = 1e-6  # of its size: less is the rounding of 0
MOST_STAGES, LEAST_STAGE = 200, 1e-4
PATIENT_BELOW = 0.05  # the length of a stage

_NO_COPIES = np.empty(0)


class Iterate(NamedTuple):
    y: Floats
    w: Floats  # the same point as `Block.enter` gives it. The rest is in its terms
    field: Floats
    scales: Scales
    residual: float


def starved(block: Block, y: Floats, field: Floats, size: Floats) -> tuple[Floats, bool]:
    """y with each starved variable at what its price asks for, and whether one of them is far short of that.

    Near 0 an α-fair utility bends so sharply that the residual is small whatever the price.
    """
    if not np.count_nonzero(block.floor):
        return y, False
    low = (y < STARVED * size) & (block.floor > 0.0)
    if not low.any():
        return y, False
    fed = np.where(low, np.minimum(block.wanted(y, field), 4.0 * STARVED * size), y)
    return fed, bool((fed > 2.0 * y + ZERO * size).any())


class ScaledSolver(Solver):
    """Its residual is relative: see `Scales.residual`. `plain` gives it a start from cold."""

    def __init__(self, block: Block, plain: Solver, mild_gains: Floats) -> None:
        super().__init__(block, plain.cold, 1.0)
        self._plain, self._mild_gains = plain, mild_gains
        self._last: tuple[Floats, Floats] | None = None  # the gains and y* of the last success
        self._gains, self._damping = b"", np.full(block.size, HUB_DAMPING if block.has_hubs else DAMPING)
        self._latest: Iterate | None = None
        self._factored: tuple[Factored, Scales] | None = None  # the last step's M, and its units

    def set_gains(self, gains: Floats) -> None:
        if (numbers := gains.tobytes()) != self._gains:
            self._gains, self._factored = numbers, None
            super().set_gains(gains)

    def step(self, y: Floats, damping: float) -> Floats:
        w = self.block.enter(y)
        self.block.fit_epsilon(w, _NO_COPIES)
        (field, entries), scales = self.block.evaluate(w), self.block.scales(w)
        system = self._assemble(entries, scales.damping(damping, self.block.epsilon))
        return self.block.leave(scales.step(system, field, w, self.block.floor * w))

    def solve(self, gains: Floats, near: Floats | None = None) -> tuple[Floats, float]:
        """Newton's method from `near`. Where that fails, it goes in stages from gains that it knows."""
        best, least = self.cold if near is None else near, math.inf
        gains = np.concatenate((gains.ravel(), self._mild_gains[gains.size :]))
        methods = [lambda: self._from_cold(gains), lambda: self._from_mild(gains)]
        if near is not None:
            last = self._last
            if last is not None and (last[1] == near).all() and ((last[0] > 0.0) == (gains > 0.0)).all():
                methods.insert(0, lambda: self._between(last[0], gains, near))
            else:
                methods.insert(0, lambda: self._at(gains, near))
        with np.errstate(all="ignore"):
            for method in methods:
                y, residual = method()
                if residual < least:
                    best, least = y, residual
                if least < RESIDUAL:
                    self._last = gains, best
                    break
        return best, least

    def iterates(
        self, y: Floats, patient: bool, fade: float = 1.0, like: Floats | None = None
    ) -> Iterator[Iterate]:
        """y, and each Newton step from it. Unless `patient`, it ends where pivoting does not solve one.

        `like` is a point near y, whose scales will do.
        """
        block, residual, self._factored = self.block, math.inf, None
        # Fitting is dear, so what still holds is kept. A fade is first tried on the old scales.
        stale = not self._latest or (y if like is None else like) is not self._latest.y
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            for number in range(HUB_STEPS if block.has_hubs else PATIENT_STEPS if patient else QUICK_STEPS):
                if fade < 1.0:
                    refit, rescale = number != 1, number > 1
                else:
                    refit, rescale = residual > REFIT_ABOVE, number > 0 and residual > RESCALE_ABOVE
                w, before = block.enter(y), residual
                field, entries, residual = self._examine(w, fade, refit, rescale or (stale and not number))
                if residual < ON_THE_WAY and fade == 1.0 and self._has_moved(w):
                    if refit:
                        self._rescale(w)
                        residual = self._lenient.residual(w, field)
                    else:
                        field, entries, residual = self._examine(w, fade, True, True)
                fed, short = (
                    starved(block, w, field, self._scales.size) if residual < ON_THE_WAY else (w, False)
                )
                residual = 1.0 if short else residual
                y = block.leave(w)
                self._latest = Iterate(y, w, field, self._scales, residual)
                yield self._latest
                if short:
                    following: Floats | None = fed
                elif residual < min(REUSE_BELOW, REUSE_GAIN * before) and self._factored:
                    following = self._step_again(w, field, *self._factored)
                else:
                    following = self._step(w, field, entries, patient or block.has_hubs)
                if following is None or not math.isfinite(np.add.reduce(following)):
                    return
                y = block.leave(following)

    def without_epsilon(self, y: Floats) -> Iterator[Iterate]:
        """Steps on the problem without ε, if y is the last iterate and its factors are still at hand.

        In them ε is only a damping, so what ε alone held stays where it is, and no bound needs a pivot.
        """
        if self._factored and self._latest and self._latest.y is y:
            block, factored, (_, w, field, scales, _) = self.block, self._factored, self._latest
            self._latest = None  # so that the next solve does not depend on how this one ended
            for _ in range(UNBIASED_STEPS):
                w = self._step_again(w, field + block.epsilon * w, *factored)
                field = block.evaluate(w)[0]
                yield Iterate(block.leave(w), w, field, scales, math.inf)

    def _examine(self, w: Floats, fade: float, refit: bool, rescale: bool) -> tuple[Floats, Floats, float]:
        """F, the entries of −J, and the residual."""
        if refit:
            self.block.fit_epsilon(w, _NO_COPIES, fade)
        field, entries = self.block.evaluate(w)
        if rescale:
            self._rescale(w)
        return field, entries, self._lenient.residual(w, field)

    def _has_moved(self, w: Floats) -> bool:
        return bool((np.abs(w - self._rescaled_at) > MOVED * self._scales.size).any())

    def _step(self, w: Floats, field: Floats, entries: Floats, patient: bool) -> Floats | None:
        scales, floor = self._scales, self.block.floor
        if patient:
            return scales.step(self._assemble(entries, self._damping * scales.stiffness), field, w, floor * w)
        # M is scaled entry by entry, which is cheaper than as a matrix.
        system, relative = self._assemble(entries * self._units, self._damping), w / scales.size
        found = pivot(system, field / scales.force, relative, floor * relative)
        self._factored = (system, scales) if isinstance(system, Factored) else None
        return None if found is None else scales.size * found

    def _step_again(self, w: Floats, field: Floats, system: Factored, scales: Scales) -> Floats:
        """If a bound is in the way it gains little, and the next step is a whole one."""
        return np.maximum(w + scales.size * system.solve_again(field / scales.force), self.block.floor * w)

    def _rescale(self, y: Floats) -> None:
        block = self.block
        self._scales = scales = block.scales(y)
        self._lenient = Scales(scales.size, scales.force + HELD * block.epsilon * scales.size)
        self._units, self._rescaled_at = scales.size[block.cols] / scales.force[block.rows], y

    def newton(self, y: Floats, patient: bool, goal: float, fade: float = 1.0) -> tuple[Floats, float]:
        residual = math.inf
        for iterate in self.iterates(y, patient, fade):
            y, residual = iterate.y, iterate.residual
            if residual < goal:
                break
        return y, residual

    def _at(self, gains: Floats, y: Floats) -> tuple[Floats, float]:
        self.set_gains(gains)
        return self.newton(y, True, RESIDUAL)

    def _from_cold(self, gains: Floats) -> tuple[Floats, float]:
        if not self.block.has_hubs:
            return self._at(gains, self._plain.solve(gains)[0])
        self.set_gains(gains)
        y = self.cold
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            for _ in range(COLD_STEPS):
                y = self.step(y, COLD_DAMPING)
        return self._at(gains, y)

    def _from_mild(self, gains: Floats) -> tuple[Floats, float]:
        mild = self._mild_gains * (gains > 0.0)  # what is stopped or down stays so
        return self._between(mild, gains, self._from_cold(mild)[0])

    def _between(self, start: Floats, end: Floats, y: Floats) -> tuple[Floats, float]:
        def attempt(share: float, y: Floats, patient: bool, goal: float) -> tuple[Floats, float]:
            self.set_gains(end if share == 1.0 else start ** (1.0 - share) * end**share)
            return self.newton(y, patient, goal)

        return in_stages(attempt, y)


def in_stages(
    attempt: Callable[[float, Floats, bool, float], tuple[Floats, float]], y: Floats
) -> tuple[Floats, float]:
    """Carry y, the solution of problem 0, to problem 1. `attempt(share, y, patient, goal)` solves one.

    A stage that fails is tried again at a quarter of its length. The residual is infinite if that never ends.
    """
    done, length = 0.0, 1.0
    for _ in range(MOST_STAGES):
        share = min(done + length, 1.0)
        goal = RESIDUAL if share == 1.0 else ON_THE_WAY
        found, residual = attempt(share, y, length < PATIENT_BELOW, goal)
        if residual < goal:
            if share == 1.0:
                return found, residual
            y, done, length = found, share, 2.0 * length
        elif (length := (share - done) / 4.0) < LEAST_STAGE:
            break
    return y, math.inf
