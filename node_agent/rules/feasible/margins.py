"""How far a receiver plans below what it knows. docs/rules.md has the method.

A margin lowers the gains that the rule sees. It also gives each link a *keep*: the share of an allocation
that is still safe once the next should have replaced it.
"""

import math

import numpy as np

from node_agent.arrays import Floats
from node_agent.problem.scales import TINY
from node_agent.rules.feasible.forecast import Forecast, Spread
from node_agent.rules.feasible.layout import MarginSpec

FEEDBACK = 3  # the numbers that end a tick under an outage target
AIM = 0.8  # of the target, so that a run's chance seldom carries it over
LEAST_GAIN = 1e-4  # of the present one; a gain of 0 would say that the link is down
SETTLING = 30  # the first updates, whose failures come from the start and say nothing of the margin
DELAY_WEIGHT = 0.1  # of the newest delay in its running mean
# An outer loop's margin, in spreads.
# For fading it starts at half of what normal errors need: a flow adds up several gains, and may lose 1%.
# An allocation's falls have a long tail, so that margin starts as the aim to this power: at half, if no
# message is lost.
FIRST_FADING, FIRST_STALE, TAIL = 0.5, 0.4, -1 / 3
LEAST, MOST = -1.0, 1e3
EARLY_STEP, LATE_STEP = 2.0, 0.2  # for an update in which all flows failed. The early one fades
BURST_MEMORY = 0.95  # failures in a row shorten the early step too, since it is felt only two updates later
WIDE = 3.0  # beyond this the steps grow with the margin


class Margin:
    """A fixed one, which may be 0 dB."""

    def __init__(self, spec: MarginSpec) -> None:
        self._factor = 10.0 ** (-spec["db"] / 10.0)

    def plan(self, update: int, gains: Floats, feedback: Floats, took_s: float, age: int) -> Floats:
        """The gains to plan for, as links × subbands.

        took_s: how long the node's last update took until it stood. age: by how many updates the messages
        that it used were late.
        """
        return gains * self._factor

    def keep(self, capacity: Floats, before: Floats) -> Floats:
        """For links with this c, as links × subbands, and that one before. Call it once in an update."""
        return np.full(len(capacity), self._factor)


class OuterLoop:
    """A margin that rises with each failure and sinks all the time, so that the two balance at the aim."""

    def __init__(self, aim: float, first: float) -> None:
        self.spreads = first
        self._aim, self._allowed, self._burst = aim, 0.0, 0.0

    def adapt(self, failed: float, exposed: float) -> None:
        allowed = self._aim * exposed
        self._allowed += allowed
        self._burst = BURST_MEMORY * self._burst + failed
        step = (LATE_STEP + EARLY_STEP / (1.0 + self._allowed + self._burst)) * max(1.0, self.spreads / WIDE)
        self.spreads = min(max(self.spreads + step * (failed - allowed), LEAST), MOST)


class AdaptiveMargin(Margin):
    """One loop guards against fading, and one against offers and grants that are stale."""

    def __init__(self, spec: MarginSpec, target: float, gains: Floats, flows: int, lossy: bool) -> None:
        self._spec, self._flows = spec, max(flows, 1)
        self._forecast, self._moves = Forecast(gains), Spread((len(gains),))
        aim = AIM * target / (2.0 if lossy or spec["slot_s"] else 1.0)  # else no grant is ever stale
        self._fading = OuterLoop(aim, FIRST_FADING * math.sqrt(max(-2.0 * math.log(2.0 * aim), 0.0)))
        self._stale = OuterLoop(aim, FIRST_STALE * aim**TAIL / (1.0 if lossy else 2.0))
        self._update, self._plans, self._feedback, self._delay = 0, 0, np.zeros(FEEDBACK), 0.0

    def plan(self, update: int, gains: Floats, feedback: Floats, took_s: float, age: int) -> Floats:
        if self._update:
            self._forecast.observe(gains, update - self._update)
        if (plans := self._plans + 1) > SETTLING:
            faded, stale, exposed = ((feedback - self._feedback) / self._flows).tolist()
            self._fading.adapt(faded, exposed)
            self._stale.adapt(stale, exposed)
        self._update, self._plans, self._feedback = update, plans, feedback
        period, slot_s = self._spec["period"], self._spec["slot_s"]
        delay = age + (math.ceil(took_s / slot_s) / period if slot_s else 0.0)
        self._delay += DELAY_WEIGHT * (delay - self._delay)
        lowest = self._forecast.lowest((period - 1) / period + self._delay, self._fading.spreads)
        return np.minimum(np.maximum(lowest, LEAST_GAIN * gains), gains)

    def keep(self, capacity: Floats, before: Floats) -> Floats:
        """About exp(−cut), but it reaches 0: nothing else is safe on a link that is about to be shut off."""
        falls = before - capacity
        expected = falls.sum(axis=1) + self._stale.spreads * self._moves.add(np.abs(falls).sum(axis=1))
        cut = np.maximum(expected, 0.0) / (capacity.sum(axis=1) + TINY)
        return np.maximum(1.0 - cut / 3.0, 0.0) ** 3
