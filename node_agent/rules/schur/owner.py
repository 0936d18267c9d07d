# cython: infer_types=True
"""The owner's half of `schur`: it sets its shared variables where the holders' lines balance."""

import math

import numpy as np

from node_agent.arrays import Floats
from node_agent.numerics import vectors
from node_agent.numerics.matrix import Matrix
from node_agent.numerics.newton import Newton
from node_agent.numerics.views import TINY, Table, Vector, as_floats, as_ints, flags, table, vector, view
from node_agent.problem.block import Shared
from node_agent.problem.share import Share
from node_agent.rules.schur.groups import Groups
from node_agent.rules.schur.lines import BEND, CURVATURE, OFFSET, SCALE, SERIAL, SLOPES, VALUE, WIDTH

MOST_STEPS = 40
SMALL_STEP = 1e-2  # relative; Newton's method leaves an error of about its square
BEND_STEP, LEAST_BEND_STEP = 0.01, 1e-6  # the Δv over which a bend is measured: a share of v, and a constant
LEAST_BEND = 1e-6
MOST_BEND = 10.0  # times 1/v, so that a holder's exponential stays in range down to v = 0


class Owner:
    """Reads `lines`, and writes the shared variables `v` and the `answers`. Each table has a row per tie.

    With all lines added up, the field is own(v) + offset − slopes·v.
    """

    groups: Groups
    _share: Share
    _newton: Newton
    _v: Vector
    _lines: Table
    _answers: Table
    _flat_lines: Vector
    _solved_lines: Vector
    _solved_gains: int
    _inverse: Table
    _tied: Vector  # v, by tie
    _offset: Vector
    _own_slope: Vector  # the diagonal of the slopes
    _field: Vector
    _floor: Vector
    _following: Vector

    def __init__(self, share: Share, v: Floats, lines: Floats, answers: Floats) -> None:
        size, ties = len(v), as_ints(share.tie_variable)
        self._share, self._v, self._lines, self._answers = share, view(v), view(lines), view(answers)
        self._flat_lines, self._solved_lines, self._solved_gains = (
            view(lines.reshape(-1)),
            vector(lines.size),
            -1,
        )
        self._newton = Newton(Matrix(np.zeros(size, dtype=bool), None), flags(np.ones(size)), share.scaled)
        self._offset, self._own_slope, self._field, self._floor, self._following = [
            vector(size) for _ in range(5)
        ]
        self.groups, self._inverse, self._tied = Groups(share.tie_holder), table(size, size), view(v[ties])

        # Until the holders are heard, take it that they hold each variable where it is.
        pulls = share.balancing_pulls(self._v)
        self.groups.set_diagonal(as_floats(share.scale)[ties])
        self.groups.draw(self._lines, self._tied, view(pulls))

    def update(self) -> int:
        """Answer, unless nothing is new. Returns the number of Newton steps."""
        news = vectors.remember(self._flat_lines, self._solved_lines)
        if not news and self._share.gains_version == self._solved_gains:
            return 0
        self._solved_gains = self._share.gains_version
        return self.answer(MOST_STEPS)

    def answer(self, steps: int) -> int:
        """Take up to `steps` Newton steps, and tell each holder all but its own lines. Returns how many."""
        self._share.resume(self._v)
        self._share.fit(self._v, True)
        self._add_up_lines()
        self._evaluate()
        taken, moved = 0, True
        while moved and taken < steps:
            moved = self._step()
            self._evaluate()
            taken += 1
        self._tell()
        return taken

    def _add_up_lines(self) -> None:
        groups, lines, ties, entries = (
            self.groups,
            self._lines,
            self._share.tie_variable,
            self._newton.entries,
        )
        vectors.fill(self._offset, 0.0)
        vectors.fill(self._own_slope, 0.0)
        entries.count = 0
        for tie in range(len(ties)):
            self._offset[ties[tie]] += lines[tie, OFFSET]
            self._own_slope[ties[tie]] += lines[tie, SLOPES + groups.own[tie]]
            for j in range(groups.width[tie]):
                entries.add(ties[tie], ties[groups.partner[tie * WIDTH + j]], lines[tie, SLOPES + j])

    def _evaluate(self) -> None:
        share, entries = self._share, self._newton.entries
        share.evaluate(self._v)
        for place in range(len(self._v)):
            self._field[place] = share.own[place] + self._offset[place]
            self._newton.damping[place] = share.curvature[place]
        for entry in range(entries.count):
            self._field[entries.rows[entry]] -= entries.values[entry] * self._v[entries.cols[entry]]

    def _step(self) -> bool:
        """Returns whether it was a long one."""
        share, newton, v, following = self._share, self._newton, self._v, self._following
        for place in range(len(v)):
            variable: Shared = share.shared[place]
            self._floor[place] = variable.floor * v[place]
            if share.scaled:
                diagonal = self._own_slope[place] + share.curvature[place]
                size = newton.scales.size[place] = v[place] + abs(self._field[place]) / diagonal + TINY
                newton.scales.force[place] = diagonal * size
        newton.load()
        newton.step(self._field, v, self._floor, following)
        share.silence(following)
        moved = False
        for place in range(len(v)):
            moved = moved or abs(following[place] - v[place]) > SMALL_STEP * following[place]
            v[place] = following[place]
        return moved

    def _tell(self) -> None:
        """An answer's slopes are the stiffness of its group once the other variables have given way."""
        share, groups, newton, lines, answers = (
            self._share,
            self.groups,
            self._newton,
            self._lines,
            self._answers,
        )
        ties = share.tie_variable
        vectors.fill(newton.scales.size, 1.0)
        vectors.fill(newton.scales.force, 1.0)
        newton.load()
        newton.compliance(self._v, len(self._v), self._inverse)
        for tie in range(len(ties)):
            self._tied[tie] = self._v[ties[tie]]
            for j in range(groups.width[tie]):
                groups.matrix[tie, j] = self._inverse[ties[tie], ties[groups.partner[tie * WIDTH + j]]]
        groups.invert()
        for tie in range(len(ties)):
            place, offset = ties[tie], self._field[ties[tie]] - lines[tie, OFFSET]
            for j in range(groups.width[tie]):
                offset += groups.matrix[tie, j] * self._tied[groups.partner[tie * WIDTH + j]]
                answers[tie, SLOPES + j] = groups.matrix[tie, j] - lines[tie, SLOPES + j]
            answers[tie, OFFSET], answers[tie, SERIAL] = offset, lines[tie, SERIAL]
            answers[tie, VALUE], answers[tie, SCALE] = self._v[place], share.scale[place]
            answers[tie, CURVATURE] = share.curvature[place]
            answers[tie, BEND] = _bend(
                share.shared[place], self._v[place], share.curvature[place], share.scaled
            )


def _bend(variable: Shared, v: float, curvature: float, exact: bool) -> float:
    """The k with which the curvature of own falls near v, as exp(−k Δv)."""
    step = BEND_STEP * v + (0.0 if exact and variable.floor != 0.0 and v != 0.0 else LEAST_BEND_STEP)
    further = variable.curvature(v + step)
    bend = math.log(curvature / further) / step if 0.0 < further < curvature else 0.0
    return min(max(bend, LEAST_BEND), MOST_BEND / (v + step))
