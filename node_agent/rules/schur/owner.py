"""The owner's half of `schur`: it sets its shared variables where the holders' lines balance."""

import math

import numpy as np

from node_agent.arrays import Floats
from node_agent.problem.block import Shared
from node_agent.problem.linear import Dense, add_at, inverse
from node_agent.problem.newton import projected_step
from node_agent.problem.scales import TINY, Scales
from node_agent.problem.share import Share
from node_agent.rules.schur.lines import OFFSET, SERIAL, SLOPES, VALUE, Groups

MOST_STEPS = 40
SMALL_STEP = 1e-2  # relative; Newton's method leaves an error of about its square
BEND_STEP, LEAST_BEND_STEP = 0.01, 1e-6  # the Δv over which a bend is measured: a share of v, and a constant
LEAST_BEND = 1e-6
MOST_BEND = 10.0  # times 1/v, so that a holder's exponential stays in range down to v = 0


class Owner:
    """Reads `lines`, and writes the shared variables `v` and the `answers`. Each table has a row per tie."""

    def __init__(self, share: Share, v: Floats, lines: Floats, answers: Floats) -> None:
        self._share, self._v, self._lines, self._answers = share, v, lines, answers
        self.groups = groups = Groups(share.tie_holder)
        ties = share.tie_variable
        self._cells = ties[groups.row] * len(v) + ties[groups.partner]
        self._floor = np.array([variable.floor for variable in share.shared])
        self._solved_for: object = None
        self.steps = 0

        # Until the holders are heard, take it that they hold each variable where it is.
        own, _, scale = share.own(v)[ties].T
        groups.draw(lines, v[ties], -own / np.bincount(ties)[ties], groups.diagonal(scale))

    def update(self) -> None:
        inputs = self._share.gains_version, self._lines.tobytes()
        if inputs != self._solved_for:
            self.answer(MOST_STEPS)
            self._solved_for = inputs

    def answer(self, steps: int) -> None:
        """Take up to `steps` Newton steps, and tell each holder all but its own lines."""
        share, groups, lines, answers = self._share, self.groups, self._lines, self._answers
        v, ties, size = self._v, share.tie_variable, len(self._v)
        share.switch(v)
        if share.scaled:
            share.fit_shared(v, scales_too=True)
        offset = add_at(ties, lines[:, OFFSET], size)
        slopes = add_at(self._cells.ravel(), lines[:, SLOPES].ravel(), size * size).reshape(size, size)
        while True:
            own = share.own(v)
            field = own[:, 0] + offset - slopes.dot(v)
            matrix = slopes.copy()
            matrix.reshape(-1)[:: size + 1] += own[:, 1]
            if not steps:
                break
            project = self._scales(matrix, field).step if share.scaled else projected_step
            following = project(Dense(matrix), field, v, self._floor * v)
            share.silence(following)
            steps = steps - 1 if np.count_nonzero(np.abs(following - v) > SMALL_STEP * following) else 0
            v[:] = following
            self.steps += 1

        # The stiffness of each group once the node's other variables have given way.
        stiffness = groups.invert(inverse(matrix).take(self._cells) * groups.used)
        answers[:, OFFSET] = field[ties] - lines[:, OFFSET] + groups.dot(stiffness, v[ties])
        answers[:, SERIAL] = lines[:, SERIAL]
        answers[:, SLOPES] = stiffness - lines[:, SLOPES]
        rows = [
            (value, scale, curvature, _bend(variable, value, curvature, share.scaled))
            for variable, value, (_, curvature, scale) in zip(
                share.shared, v.tolist(), own.tolist(), strict=True
            )
        ]
        answers[:, VALUE:] = np.array(rows).take(ties, 0)

    def _scales(self, matrix: Floats, field: Floats) -> Scales:
        diagonal = matrix.diagonal()
        size = self._v + np.abs(field) / diagonal + TINY
        return Scales(size, diagonal * size)


def _bend(variable: Shared, v: float, curvature: float, exact: bool) -> float:
    """The k with which the curvature of own falls near v, as exp(−k Δv)."""
    step = BEND_STEP * v + (0.0 if exact and variable.floor and v else LEAST_BEND_STEP)
    further = variable.own(v + step)[1]
    bend = math.log(curvature / further) / step if 0.0 < further < curvature else 0.0
    return min(max(bend, LEAST_BEND), MOST_BEND / (v + step))
