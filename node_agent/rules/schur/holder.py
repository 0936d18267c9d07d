# cython: infer_types=True
"""The holder's half of `schur`: it optimises its block against the owners' answers, and draws its lines."""

import math

import numpy as np

from node_agent.arrays import Floats
from node_agent.numerics import vectors
from node_agent.numerics.views import Table, Vector, as_floats, table, vector, view
from node_agent.problem.share import Share
from node_agent.problem.stepper import Stepper
from node_agent.rules.base import Start
from node_agent.rules.mail import PeerMail
from node_agent.rules.schur.groups import Groups
from node_agent.rules.schur.lines import BEND, CURVATURE, OFFSET, SCALE, SERIAL, SLOPES, VALUE, WIDTH

DAMPING = 3e-4
# A step under a hundredth fades the damping, at most to this share.
FADING_PER_LENGTH, MOST_FADED = 100.0, 1e-3
# The length of a step is relative to each variable. A level is the block's largest price, or primal variable.
LEAST_LEVEL = 1e-6
NEGLIGIBLE = 0.03  # of that level: a smaller variable's step is not measured against its own size
MOST_STEPS = 8
SMALL_STEP = 0.1  # ends the Newton steps of an update
SMALL_BREACH = 5e-4  # at a hub, unless its capacities then pass a limit by more than this share
NO_STEP = 1e-8
CALM_UPDATES = 4  # without a step, before the lines are left as they are; the slopes settle meanwhile

REACH = 30.0  # a trusted slope lies between σ / REACH and about σ × REACH
BOLD, CAUTIOUS = 0.9, 0.2  # the share of the owners' news that is taken in, at full trust and at none
LONGEST_LAG = 100.0

# A swing is a copy's crossing of its variable that leaves a gap of both these sizes.
SWING_OF_LAST_GAP, SWING_OF_VALUE = 0.7, 1e-3
NEWS = 2.0  # a gap that has grown by more comes from a change of channel elsewhere, and is no swing
SWING_MEMORY = 0.99  # the share of the count that outlasts an update
FREE_SWINGS, HALVING_SWINGS = 5.0, 2.0  # trust is whole up to the first count, and half after the second more
PIN = 1e4  # times a copy's own stiffness: the spring that holds it at its bound


class Holder:
    """Reads `answers`, and writes the block's `values`, and the `first` mail. Tables have a row per copy."""

    copies: Vector  # the end of the stepper's w
    trust: Vector  # by copy, from 0 to 1
    _pull: Vector  # the end of its field
    _share: Share
    _stepper: Stepper
    _groups: Groups
    _values: Vector
    _told: Vector
    _answers: Table
    _lines: Table
    _flat_answers: Vector
    _used_answers: Vector
    _used_gains: int
    _serial: int
    _calm: int  # updates in a row without a step
    _length: float  # of the last Newton step
    _field: Vector  # the block's, with the pull of the rest of the network
    _stepped: Vector  # w after the last step, before the block was entered anew
    _size: Vector  # against which a step's length is measured
    _compliance: Table
    # The rest is by copy.
    _withheld: Vector  # the part of the owners' news that this update leaves out
    _bent: Vector  # what the bends add to the answers' slopes
    _springs: Vector
    _stiff: Vector
    _lag: Vector
    _gap: Vector
    _swings: Vector

    def __init__(self, share: Share, start: Start, values: Floats, answers: Floats, first: PeerMail) -> None:
        self._share, self._values, self._answers, self._lines = (
            share,
            view(values),
            view(answers),
            view(first.to_owners),
        )
        self._told = view(first.told)
        vectors.gather(self._values, share.told, self._told)
        self._flat_answers, self._used_answers = view(answers.reshape(-1)), vector(answers.size)
        self._stepper, self._groups = Stepper(share.block, share.scaled), Groups(share.copy_owner)
        stepper, groups, n, copies = self._stepper, self._groups, share.block.size, share.block.copies
        self.copies, self._pull = view(as_floats(stepper.w)[n:]), view(as_floats(stepper.field)[n:])
        self._field, self._stepped, self._size = [vector(n + copies) for _ in range(3)]
        self._withheld, self._bent, self._springs, self._stiff = [vector(copies) for _ in range(4)]
        self._gap, self._swings, self._compliance = vector(copies), vector(copies), table(copies, copies)
        self.trust, self._lag = vector(copies, 1.0), vector(copies, 1.0)
        self._used_gains, self._length = share.gains_version, 1.0
        self._serial = self._calm = 0
        as_floats(stepper.values)[:] = np.concatenate((values, start.copies))
        stepper.look(False)

        # Until the owners are heard, take it that they hold each variable where it is.
        groups.set_diagonal(start.scales)
        groups.draw(self._lines, self.copies, self._pull)
        groups.draw(self._answers, self.copies, view(-as_floats(self._pull)))
        answers[:, VALUE], answers[:, SCALE], answers[:, BEND] = start.copies, start.scales, 1.0

    def update(self) -> int:
        """Returns the number of Newton steps."""
        stepper, answers = self._stepper, self._answers
        steady = self._share.gains_version == self._used_gains
        news = vectors.remember(self._flat_answers, self._used_answers)
        if steady and self._calm >= CALM_UPDATES and not news:
            return 0
        self._used_gains = self._share.gains_version
        for copy in range(len(answers)):
            # Relaxing the answers, and not the lines, lets a change of channel through whole.
            self._withheld[copy] = (1.0 - self._uptake(copy)) * (self._others(copy) + self._pull[copy])
            # Until an owner has answered, its curvature is known only from σ.
            curvature = answers[copy, CURVATURE]
            stepper.curvature[copy] = curvature if curvature > 0.0 else 2.0 * answers[copy, SCALE]
        if steady:
            stepper.evaluate(True)
        else:
            stepper.leave()
            stepper.look(True)
        steps = self._optimise()
        moved = steps > 1 or self._length > NO_STEP
        self._calm = self._calm + 1 if steady and not moved else 0
        if len(answers) and self._calm < CALM_UPDATES:
            self._draw()
            self._count_swings(steady)
        return steps

    def _optimise(self) -> int:
        """Newton steps on the block and its copies together. Returns their number."""
        stepper, steps = self._stepper, 0
        while steps < MOST_STEPS:
            self._step()
            steps += 1
            stepper.leave()
            stepper.look(True)
            if self._length <= SMALL_STEP and stepper.block.breach <= SMALL_BREACH:
                break
        vectors.copy(stepper.values, self._values, len(self._values))
        vectors.gather(self._values, self._share.told, self._told)
        return steps

    def _step(self) -> None:
        stepper, groups, newton, n = self._stepper, self._groups, self._stepper.newton, len(self._values)
        w, before = stepper.w, self._stepped
        stepper.linearise()
        self._damp()
        vectors.copy(stepper.field, self._field, len(w))
        for copy in range(len(self.copies)):
            self._field[n + copy] += self._others(copy) - self._withheld[copy]
            newton.damping[n + copy] = self._bent[copy]
            for j in range(groups.width[copy]):
                newton.entries.add(
                    n + copy, n + groups.partner[copy * WIDTH + j], self._answers[copy, SLOPES + j]
                )
        vectors.copy(w, before, len(w))
        stepper.step(self._field)
        self._length = 0.0
        for i in range(len(w)):
            self._length = max(self._length, abs(w[i] - before[i]) / (before[i] + NEGLIGIBLE * self._size[i]))
        vectors.copy(w, self._stepped, len(w))

    def _damp(self) -> None:
        """Only the small ε steers slack powers and redundant prices, so damping fades as steps shorten.

        Under one ε for all variables, it follows the scale of the whole block's prices.
        """
        stepper, is_price, w = self._stepper, self._stepper.block.is_price, self._stepper.w
        faded = DAMPING * min(max(FADING_PER_LENGTH * self._length, MOST_FADED), 1.0)
        if stepper.scaled:
            stepper.measure()
            stepper.damp_relatively(faded)
            vectors.copy(stepper.newton.scales.size, self._size, len(w))
            return
        primal_level = price_level = LEAST_LEVEL
        for i in range(len(w)):
            if is_price[i]:
                price_level = max(price_level, w[i])
            else:
                primal_level = max(primal_level, w[i])
        ratio = price_level / primal_level
        for i in range(len(w)):
            self._size[i] = price_level if is_price[i] else primal_level
            stepper.newton.damping[i] = faded / ratio if is_price[i] else faded * min(ratio, 1.0)

    def _others(self, copy: int) -> float:
        """The pull of the rest of the network on a copy z. It sets `_bent` too.

        An answer is straight, but the owner's own term is not: its curvature falls as exp(−bend × (z − v)).
        It stops falling after one e-fold, so that the copy is never left without any.
        """
        answers = self._answers
        gap, fold = self.copies[copy] - answers[copy, VALUE], 1.0 / answers[copy, BEND]
        curvature, curved = answers[copy, CURVATURE], min(gap, fold)
        bent = self._bent[copy] = curvature * math.expm1(-curved / fold)
        straight = answers[copy, OFFSET] - self._groups.dot(answers, copy, self.copies)
        return straight + bent * (fold - gap + curved) + curvature * curved

    def _uptake(self, copy: int) -> float:
        """The share of an answer's news to take in.

        If an answer takes R updates to reflect a line, it repeats the same news R times, and all of it
        would be counted R times. The lesser of two lags tells such a delay from one lost message.
        """
        lag = min(max(self._serial + 1.0 - self._answers[copy, SERIAL], 1.0), LONGEST_LAG)
        lasting, self._lag[copy] = min(lag, self._lag[copy]), lag
        return (CAUTIOUS + (BOLD - CAUTIOUS) * self.trust[copy]) / lasting

    def _draw(self) -> None:
        """The true slopes S are the block's Schur complement, and hold only up to the next bound. Putting
        them in series with a stiff spring K, and a soft one beside both, limits them and keeps them monotone:

            K − K (S + K)⁻¹ K + soft
        """
        groups, answers, matrix, copies = self._groups, self._answers, self._groups.matrix, len(self.copies)
        self._stepper.newton.compliance(self._stepped, copies, self._compliance)
        if self._share.scaled:
            self._pin()
        for copy in range(copies):
            self._stiff[copy] = answers[copy, SCALE] * math.pow(REACH, self.trust[copy])
            for j in range(groups.width[copy]):
                matrix[copy, j] = self._compliance[copy, groups.partner[copy * WIDTH + j]]
        groups.invert()
        for copy in range(copies):
            for j in range(groups.width[copy]):
                matrix[copy, j] -= answers[copy, SLOPES + j]
            matrix[copy, groups.own[copy]] += self._stiff[copy] - (self._bent[copy] + self._springs[copy])
        groups.invert()
        self._serial += 1
        for copy in range(copies):
            own = groups.own[copy]
            for j in range(groups.width[copy]):
                given = matrix[copy, j] * self._stiff[groups.partner[copy * WIDTH + j]]
                matrix[copy, j] = ((1.0 if j == own else 0.0) - given) * self._stiff[copy]
            # An owner refuses a diagonal slope that rounding has left at or below 0.
            soft = answers[copy, SCALE] / math.pow(REACH, self.trust[copy])
            matrix[copy, own] = max(matrix[copy, own], 0.0) + soft
            self._lines[copy, SERIAL] = self._serial
        groups.draw(self._lines, self.copies, self._pull)

    def _pin(self) -> None:
        """Put a stiff spring on each copy that is at 0, by the Sherman-Morrison formula.

        Such a copy does not give way. If a spare budget's price did, a link with room would look full.
        """
        compliance, springs, copies = self._compliance, self._springs, len(self.copies)
        for copy in range(copies):
            springs[copy] = PIN / compliance[copy, copy] if self.copies[copy] == 0.0 else 0.0
        for held in range(copies):
            if springs[held] != 0.0:
                total = compliance[held, held] + 1.0 / springs[held]
                for row in range(copies):
                    if row != held:
                        share = compliance[row, held] / total
                        for col in range(copies):
                            compliance[row, col] -= share * compliance[held, col]
                for col in range(copies):
                    compliance[held, col] /= springs[held] * total

    def _count_swings(self, steady: bool) -> None:
        """A copy that swings about its variable on a steady channel, and does not die down, loses trust."""
        for copy in range(len(self.copies)):
            v, last = self._answers[copy, VALUE], self._gap[copy]
            gap = self._gap[copy] = self.copies[copy] - v
            lasting = abs(gap) > max(SWING_OF_LAST_GAP * abs(last), SWING_OF_VALUE * v)
            news = self._share.scaled and not abs(gap) < NEWS * abs(last)
            self._swings[copy] *= SWING_MEMORY
            if steady and lasting and not news and gap * last <= 0.0:
                self._swings[copy] += 1.0
            beyond = self._swings[copy] - (FREE_SWINGS - HALVING_SWINGS)
            self.trust[copy] = HALVING_SWINGS / max(beyond, HALVING_SWINGS)
