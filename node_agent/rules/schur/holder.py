"""The holder's half of `schur`: it optimises its block against the owners' answers, and draws its lines."""

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.problem.linear import System
from node_agent.problem.newton import projected_step
from node_agent.problem.share import Share
from node_agent.rules.base import Start
from node_agent.rules.schur.lines import BEND, CURVATURE, OFFSET, SCALE, SERIAL, SLOPES, VALUE, Groups

DAMPING = 3e-4
FADING_PER_LENGTH, MOST_FADED = (
    100.0,
    1e-3,
)  # a step under a hundredth fades the damping, at most to this share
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


def _pinned(compliance: Floats, held: Ints) -> tuple[Floats, Floats]:
    """The compliance of the copies with a stiff spring on those `held`, and each copy's spring.

    A copy at 0 does not give way. If a spare budget's price did, a link with room would look full.
    """
    springs, columns = np.zeros(len(compliance)), compliance[:, held]
    corner = columns[held]
    springs[held] = PIN / corner.diagonal()
    return compliance - columns.dot(
        np.linalg.solve(corner + np.diag(1.0 / springs[held]), compliance[held])
    ), springs


class Holder:
    """Reads `answers`, and writes the block's `values` and its `lines`. Each table has a row per copy."""

    def __init__(self, share: Share, start: Start, values: Floats, answers: Floats, lines: Floats) -> None:
        self._share, self._values, self._answers, self._lines = share, values, answers, lines
        block, n = share.block, share.block.size
        self._groups = groups = Groups(share.copy_owner)
        self._assemble = block.assembler(
            n + block.copies,
            lambda: (np.append(block.rows, n + groups.row), np.append(block.cols, n + groups.partner)),
        )
        self._cells = groups.row * block.copies + groups.partner
        self._least_slopes = np.where(groups.identity, 0.0, -np.inf)
        self._kind = block.is_price.astype(np.intp)
        self._of_kind = np.array([~block.is_price, block.is_price], dtype=float)

        self._w = block.enter(np.concatenate((values, start.copies)))
        self._field, self._entries = block.evaluate(self._w)
        self._gains_version, self._answered = share.gains_version, b""
        self.steps = self._serial = self._calm = 0
        self._length = 1.0  # of the last Newton step
        self._swings, self._gap = np.zeros((2, block.copies))
        self._trust, self._lag = np.ones((2, block.copies))

        # Until the owners are heard, take it that they hold each variable where it is.
        groups.draw(lines, start.copies, self._field[n:], groups.diagonal(start.scales))
        groups.draw(answers, start.copies, -self._field[n:], groups.diagonal(start.scales))
        answers[:, VALUE], answers[:, SCALE], answers[:, BEND] = start.copies, start.scales, 1.0

    def copies(self) -> Floats:
        return self._w[self._share.block.size :]

    def update(self) -> None:
        share, answered = self._share, self._answers.tobytes()
        steady = share.gains_version == self._gains_version
        if steady and self._calm >= CALM_UPDATES and answered == self._answered:
            return
        self._gains_version, self._answered = share.gains_version, answered
        old_pull = self._field[share.block.size :]
        if not steady:
            self._w = share.block.enter(share.block.leave(self._w))
        if share.scaled:
            self._fit_epsilon(self._w)
        if share.scaled or not steady:
            self._field, self._entries = share.block.evaluate(self._w)
        system, bent, moved = self._optimise(old_pull)
        self._calm = self._calm + 1 if steady and not moved else 0
        if share.block.copies and self._calm < CALM_UPDATES:
            self._draw(system, bent)
            self._count_swings(steady)

    def _optimise(self, old_pull: Floats) -> tuple[System, Floats, bool]:
        """Newton steps on the block and its copies together.

        Returns the last step's M, the part of its diagonal that the bends made, and whether anything moved.
        """
        block, n, w = self._share.block, self._share.block.size, self._w
        slopes = self._answers[:, SLOPES].ravel()
        others, bent = self._others(w[n:])
        # Relaxing the answers, and not the lines, lets a change of channel through whole.
        withheld = (1.0 - self._uptake()) * (others + old_pull)
        for step in range(MOST_STEPS):
            if step:
                others, bent = self._others(w[n:])
            field = self._field.copy()
            field[n:] += others - withheld
            if self._share.scaled:
                scales = block.scales(w)
                project, sizes, damping = scales.step, scales.size, self._faded() * scales.stiffness
            else:
                levels = (self._of_kind * w).max(axis=1, initial=LEAST_LEVEL)
                project, sizes, damping = projected_step, levels[self._kind], self._damping(*levels.tolist())
            damping[n:] = bent
            system = self._assemble(np.concatenate((self._entries, slopes)), damping)
            before, w = w, project(system, field, w, block.floor * w)
            self._length = (np.abs(w - before) / (before + NEGLIGIBLE * sizes)).max()
            self._free, values = w > 0.0, block.leave(w)
            w = block.enter(values)
            if self._share.scaled:
                self._fit_epsilon(w)
            self._field, self._entries = block.evaluate(w)
            if self._length <= SMALL_STEP and block.breach() <= SMALL_BREACH:
                break
        self._w, self._values[:] = w, values[:n]
        self.steps += step + 1
        return system, bent, bool(step or self._length > NO_STEP)

    def _fit_epsilon(self, w: Floats) -> None:
        """Until an owner has answered, its curvature is known only from σ."""
        curvature = self._answers[:, CURVATURE]
        self._share.block.fit_epsilon(w, np.where(curvature > 0.0, curvature, 2.0 * self._answers[:, SCALE]))

    def _faded(self) -> float:
        """Only the small ε steers slack powers and redundant prices, so damping fades as steps shorten."""
        return DAMPING * min(max(FADING_PER_LENGTH * self._length, MOST_FADED), 1.0)

    def _damping(self, primal_level: float, price_level: float) -> Floats:
        """Under one ε for all variables, it follows the scale of the whole block's prices."""
        damping, ratio = self._faded(), price_level / primal_level
        return np.array((damping * min(ratio, 1.0), damping / ratio))[self._kind]

    def _others(self, z: Floats) -> tuple[Floats, Floats]:
        """The pull of the rest of the network on copies at z, and what the bends add to its slopes.

        An answer is straight, but the owner's own term is not: its curvature falls as exp(−bend × (z − v)).
        It stops falling after one e-fold, so that the copy is never left without any.
        """
        answers = self._answers
        v, _, curvature, bend = answers[:, VALUE:].T
        gap, fold = z - v, 1.0 / bend
        curved = np.minimum(gap, fold)
        bent = curvature * np.expm1(-curved / fold)
        straight = answers[:, OFFSET] - self._groups.dot(answers[:, SLOPES], z)
        return straight + bent * (fold - gap + curved) + curvature * curved, bent

    def _uptake(self) -> Floats:
        """The share of each answer's news to take in.

        If an answer takes R updates to reflect a line, it repeats the same news R times, and all of it
        would be counted R times. The lesser of two lags tells such a delay from one lost message.
        """
        lag = np.minimum(np.maximum(self._serial + 1.0 - self._answers[:, SERIAL], 1.0), LONGEST_LAG)
        lasting, self._lag = np.minimum(lag, self._lag), lag
        return (CAUTIOUS + (BOLD - CAUTIOUS) * self._trust) / lasting

    def _draw(self, system: System, bent: Floats) -> None:
        groups, n, w = self._groups, self._share.block.size, self._w
        free = self._free
        free[n:] = True
        compliance = system.compliance(free, len(w) - n)
        if self._share.scaled and not w[n:].all():
            compliance, springs = _pinned(compliance, np.flatnonzero(w[n:] == 0.0))
            bent = bent + springs
        stiffness = groups.invert(compliance.take(self._cells) * groups.used)
        # The true slopes S hold only up to the next bound. Putting them in series with a stiff spring K, and
        # a soft one beside both, limits them and keeps them monotone: K − K (S + K)⁻¹ K + soft.
        scale, reach = self._answers[:, SCALE], REACH**self._trust
        stiff = scale * reach
        give = groups.invert(stiffness - self._answers[:, SLOPES] + groups.diagonal(stiff - bent))
        slopes = (groups.identity - give * stiff[groups.partner]) * stiff[:, None]
        # An owner refuses a diagonal slope that rounding has left at or below 0.
        slopes = np.maximum(slopes, self._least_slopes) + groups.diagonal(scale / reach)
        groups.draw(self._lines, w[n:], self._field[n:], slopes)
        self._serial += 1
        self._lines[:, SERIAL] = self._serial

    def _count_swings(self, steady: bool) -> None:
        """A copy that swings about its variable on a steady channel, and does not die down, loses trust."""
        v = self._answers[:, VALUE]
        gap = self._w[self._share.block.size :] - v
        self._swings *= SWING_MEMORY
        if steady:
            lasting = np.abs(gap) > np.maximum(SWING_OF_LAST_GAP * np.abs(self._gap), SWING_OF_VALUE * v)
            if self._share.scaled:
                lasting &= np.abs(gap) < NEWS * np.abs(self._gap)
            self._swings += lasting & (gap * self._gap <= 0.0)
        self._gap = gap
        self._trust = HALVING_SWINGS / np.maximum(
            self._swings - (FREE_SWINGS - HALVING_SWINGS), HALVING_SWINGS
        )
