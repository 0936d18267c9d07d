# cython: infer_types=True
"""The holder's and the owner's stage of `admm`."""

import numpy as np

from node_agent.arrays import Floats
from node_agent.numerics import vectors
from node_agent.numerics.views import Table, Vector, as_floats, as_ints, vector, view
from node_agent.problem.block import Shared
from node_agent.problem.constants import SMALL_VALUE
from node_agent.problem.share import Share
from node_agent.problem.stepper import Stepper
from node_agent.rules.base import Start
from node_agent.rules.mail import Mail, PeerMail

OFFSET, SLOPE = range(2)  # a holder's line
VALUE, SCALE, REST_OFFSET, REST_SLOPE = range(4)  # an owner's answer: v, σ, and the line of everyone else
DAMPING = 3e-4
NEWTON_STEPS = 2
LEAST_CURVATURE = 1e-4


class Stages:
    """They write to the node's values y. Lines go in the first of `mail`, and answers in the second."""

    mail: list[Mail]
    copies: Vector
    _share: Share
    _stepper: Stepper
    _y: Vector
    _told: Vector
    _lines: Table  # this and the next have a row for each copy
    _answers: Table
    _their_lines: Table  # and these two a row for each tie
    _our_answers: Table
    _offset: Vector  # by shared variable: the sum of its holders' lines
    _slope: Vector

    def __init__(self, share: Share, start: Start, y: Floats) -> None:
        lines, answers, n = (
            PeerMail(share, 0, 2, tell=True),
            PeerMail(share, 4, 0, tell=False),
            share.block.size,
        )
        lines.positive_from_holders[:, SLOPE] = answers.positive_from_owners[:, SCALE] = True
        self._share, self._y, self._told, self.mail = share, view(y), view(lines.told), [lines, answers]
        vectors.gather(self._y, share.told, self._told)
        self._lines, self._their_lines = view(lines.to_owners), view(lines.from_holders)
        self._answers, self._our_answers = view(answers.from_owners), view(answers.to_holders)
        self._offset, self._slope = vector(len(share.shared)), vector(len(share.shared))
        self._stepper = Stepper(share.block, share.scaled)
        as_floats(self._stepper.values)[:] = np.concatenate((y[:n], start.copies))
        self.copies = view(as_floats(self._stepper.values)[n:])

        # Until the peers are heard, take it that they hold each shared variable where it is.
        self._stepper.look(False)
        pull, held = as_floats(self._stepper.field)[n:], start.scales * start.copies
        lines.to_owners[:] = np.column_stack((pull + held, start.scales))
        answers.from_owners[:] = np.column_stack((start.copies, start.scales, held - pull, start.scales))
        ties, balance = as_ints(share.tie_variable), share.balancing_pulls(self._y)
        scale = as_floats(share.scale)[ties]
        lines.from_holders[:] = np.column_stack((balance + scale * y[n:][ties], scale))

    def hold(self) -> None:
        """Optimise the block together with its copies against everyone else's lines, and redraw our own."""
        stepper, answers, lines = self._stepper, self._answers, self._lines
        n, copies, w, field = stepper.block.size, stepper.block.copies, stepper.w, stepper.field
        if not n + copies:
            return
        for copy in range(copies):
            # σ is half the curvature, but may be more for a small value. Too little only makes ε smaller.
            share = min(max(answers[copy, VALUE] / SMALL_VALUE, LEAST_CURVATURE), 1.0)
            stepper.curvature[copy] = 2.0 * answers[copy, SCALE] * share
            stepper.newton.damping[n + copy] = answers[copy, REST_SLOPE]
        for _ in range(NEWTON_STEPS):
            stepper.look(True)
            stepper.linearise()
            stepper.measure()
            stepper.damp(DAMPING)
            for copy in range(copies):
                field[n + copy] += answers[copy, REST_OFFSET] - answers[copy, REST_SLOPE] * w[n + copy]
            stepper.step(field)
            stepper.leave()
        vectors.copy(stepper.values, self._y, n)
        vectors.gather(self._y, self._share.told, self._told)
        stepper.look(False)
        for copy in range(copies):
            slope = answers[copy, SCALE]
            fresh = field[n + copy] + slope * w[n + copy]
            old = lines[copy, OFFSET] + (slope - lines[copy, SLOPE]) * answers[copy, VALUE]
            lines[copy, OFFSET], lines[copy, SLOPE] = 0.5 * (fresh + old), slope

    def answer(self, opening: bool) -> None:
        """Set each shared variable where the lines balance, and tell each holder all but its own line."""
        share, y, lines, answers = self._share, self._y, self._their_lines, self._our_answers
        n, ties = share.block.size, share.tie_variable
        share.resume(y)
        share.fit(y, True)
        vectors.fill(self._offset, 0.0)
        vectors.fill(self._slope, 0.0)
        for tie in range(len(ties)):
            self._offset[ties[tie]] += lines[tie, OFFSET]
            self._slope[ties[tie]] += lines[tie, SLOPE]
        for place in range(0 if opening else len(share.shared)):
            variable: Shared = share.shared[place]
            y[n + place] = variable.respond(self._offset[place], self._slope[place], y[n + place])
        share.evaluate(y)
        for tie in range(len(ties)):
            place = ties[tie]
            v, curvature = y[n + place], share.curvature[place]
            answers[tie, VALUE], answers[tie, SCALE] = v, share.scale[place]
            answers[tie, REST_OFFSET] = (
                share.own[place] + curvature * v + self._offset[place] - lines[tie, OFFSET]
            )
            answers[tie, REST_SLOPE] = curvature + self._slope[place] - lines[tie, SLOPE]
