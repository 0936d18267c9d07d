"""Finds y* and the optimum without ε: which start to try, and what to do where Newton's method fails."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from coordinator.model.optimum.certificate import Certificate
from coordinator.model.optimum.fixed import FixedEpsilon, Found, damped_step, first_success
from coordinator.model.optimum.search import Search
from coordinator.model.optimum.tolerances import CERTIFIED, ON_THE_WAY, RESIDUAL
from node_agent.arrays import Floats, Ints
from node_agent.numerics.views import TINY, view
from node_agent.problem.block import Block

EPSILON = 1e-4  # the most that is fitted to any variable
COLD_DAMPING, COLD_STEPS = 1e-3, 12  # of the first steps from cold, on a piecewise block
MOST_STAGES, LEAST_STAGE = 200, 1e-4
PATIENT_BELOW = 0.05  # the length of a stage
UNBIASED_STEPS = 4
FADE, MOST_FADES = 1e-4, 12
UNMOVED = 1e-3  # a variable of y* that has changed by less is taken to have the same exact value


class Optimum(NamedTuple):
    """All that is known of one channel state. It is also the only thing that the next is solved from."""

    conditions: Floats
    y: Floats  # an optimum without ε. Only its rates are unique
    error: float  # of that: see `Certificate`
    saddle: Floats  # y*, which the rules approach
    residual: float  # of that. It is under `RESIDUAL` unless every method failed
    fitted: Floats  # y* if each variable has its own ε

    @property
    def certified(self) -> bool:
        return self.error <= CERTIFIED


class Solver:
    """For one problem, which `whole(ε)` gives as a block.

    scaled: each variable has its own ε, of at most `epsilon`. If not, all have that one.
    rates: their places in y. mild: conditions at which the optimum is easy to find.
    """

    def __init__(
        self,
        whole: Callable[[float], Block],
        epsilon: float,
        scaled: bool,
        rates: Ints,
        cold: Floats,
        mild: Floats,
    ) -> None:
        self._whole, self._epsilon, self._scaled, self._cold, self._mild = whole, epsilon, scaled, cold, mild
        self.block = whole(epsilon if scaled else EPSILON)
        self._search = Search(self.block)
        self._certificate = Certificate(self._search, rates)

    @cached_property
    def fixed(self) -> FixedEpsilon:
        """For the scenario's own ε, if it has one."""
        return FixedEpsilon(self._whole(self._epsilon), self._cold, self._epsilon)

    @cached_property
    def _starter(self) -> FixedEpsilon:
        return (
            self.fixed
            if self._epsilon == EPSILON
            else FixedEpsilon(self._whole(EPSILON), self._cold, EPSILON)
        )

    def optimum(self, gains: Floats, near: Optimum | None = None, exact: bool = True) -> Optimum:
        """`near` is that of a similar channel. Without `exact`, y is only `fitted`, and not certified."""
        conditions = np.concatenate((gains.ravel(), self._mild[gains.size :]))
        with np.errstate(all="ignore"):
            saddle, residual = fitted, _ = self._fit(conditions, near)
            y, error = (
                self._certify(conditions, fitted, residual < RESIDUAL, near) if exact else (fitted, math.inf)
            )
            if not self._scaled:
                self.fixed.stepper.block.set_gains(view(conditions))
                saddle, residual = self.fixed.saddle(near.saddle if near else None)
        return Optimum(conditions, y, error, saddle, residual, fitted)

    def step(self, conditions: Floats, y: Floats, damping: float) -> Floats:
        """One damped Newton step towards y*."""
        stepper = self._search.stepper if self._scaled else self.fixed.stepper
        stepper.block.set_gains(view(conditions))
        return damped_step(stepper, y, damping, 0.0 if self._scaled else self.fixed.least_damping)

    def _fit(self, conditions: Floats, near: Optimum | None) -> Found:
        methods = [partial(self._from_cold, conditions), partial(self._from_mild, conditions)]
        if (
            near and near.conditions.astype(bool).tobytes() == conditions.astype(bool).tobytes()
        ):  # the same are 0
            methods.insert(0, partial(self._between, near.conditions, conditions, near.fitted))
        elif near:
            methods.insert(0, partial(self._at, conditions, near.fitted))
        return first_success(methods, near.fitted if near else self._cold)

    def _at(self, conditions: Floats, y: Floats) -> Found:
        self.block.set_gains(view(conditions))
        return self._search.newton(view(y), True, RESIDUAL, 1.0)

    def _from_cold(self, conditions: Floats) -> Found:
        y = self._cold
        if self.block.piecewise:
            self.block.set_gains(view(conditions))
            with suppress(ArithmeticError):
                for _ in range(COLD_STEPS):
                    y = damped_step(self._search.stepper, y, COLD_DAMPING)
        else:
            self._starter.stepper.block.set_gains(view(conditions))
            y = self._starter.saddle(None)[0]
        return self._at(conditions, y)

    def _from_mild(self, conditions: Floats) -> Found:
        mild = self._mild * (conditions > 0.0)  # what is stopped or down stays so
        return self._between(mild, conditions, self._from_cold(mild)[0])

    def _between(self, start: Floats, end: Floats, y: Floats) -> Found:
        def attempt(share: float, y: Floats, patient: bool, goal: float) -> Found:
            self.block.set_gains(view(end if share == 1.0 else start ** (1.0 - share) * end**share))
            return self._search.newton(view(y), patient, goal, 1.0)

        return _in_stages(attempt, y)

    def _certify(self, conditions: Floats, y: Floats, at_hand: bool, near: Optimum | None) -> Found:
        """The optimum without ε and its error, from y*. That is `at_hand` if the search ended there."""
        self._certificate.begin(view(y))
        with suppress(ArithmeticError):
            if not (at_hand and self._search.has_factors and self._drop_epsilon()):
                self.block.set_gains(view(conditions))
                self._fade_epsilon(y, at_hand, near)
        return np.array(self._certificate.best), self._certificate.error

    def _drop_epsilon(self) -> bool:
        """A few steps with the factors of the last usually get there, though one is seldom enough."""
        for step in range(UNBIASED_STEPS):
            self._search.step_without_epsilon()
            if step and self._certificate.judge():
                return True
        return False

    def _fade_epsilon(self, y: Floats, at_hand: bool, near: Optimum | None) -> None:
        """Until the result is certified. With no ε at all in M, a link with room would be degenerate."""
        search, fade, guess = self._search, 1.0, y
        if near and not self.block.piecewise:  # the two optima will differ much as they did there
            guess = np.where(np.abs(y - near.fitted) < UNMOVED * near.fitted + TINY, near.y, y)
        for _ in range(MOST_FADES):
            fade *= FADE
            search.begin(view(guess), False, fade, at_hand)
            while search.advance():
                if self._certificate.judge():
                    return
                if search.residual < RESIDUAL:
                    y = search.point()
                    break
            else:
                y, residual = _in_stages(partial(self._attempt_fade, fade), y)
                search.begin(view(y), False, fade, residual < RESIDUAL)
                if self._certificate.judge() or not residual < RESIDUAL:
                    return
            guess, at_hand = y, True

    def _attempt_fade(self, fade: float, share: float, y: Floats, patient: bool, goal: float) -> Found:
        return self._search.newton(view(y), patient, goal, fade * FADE ** (share - 1.0))


def _in_stages(attempt: Callable[[float, Floats, bool, float], Found], y: Floats) -> Found:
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


def rate_bias(rates: Floats, exact: Floats) -> Floats:
    """The worst flow's relative distance, along the last axis. One near 0 is judged against the others."""
    sizes = np.maximum(exact, 0.01 * np.median(exact, axis=-1, keepdims=True))
    sizes = np.where(exact > 0.0, sizes, exact.max(axis=-1, keepdims=True))
    bias: Floats = (np.abs(rates - exact) / (sizes + TINY)).max(axis=-1)
    return bias
