# cython: infer_types=True
"""How far a receiver plans below what it knows. docs/rules.md has the method.

A margin lowers the gains that the rule sees. It also gives each link a *keep*: the share of an allocation
that is still safe once the next should have replaced it.
"""

import math

from node_agent.numerics import vectors
from node_agent.numerics.views import TINY, Table, Vector, vector
from node_agent.problem.specs import FEEDBACK, MarginSpec
from node_agent.rules.feasible.forecast import Forecast, Spread

AIM = 0.8  # of the target, so that a run's chance seldom carries it over
LEAST_GAIN = 1e-4  # of the present one; a gain of 0 would say that the link is down
SETTLING = 30  # the first updates, whose failures come from the start and say nothing of the margin
DELAY_WEIGHT = 0.1  # of the newest delay in its running mean
# An outer loop's margin, in spreads.
# For fading it starts at half of what normal errors need: a flow adds up several gains, and may lose 1%.
# An allocation's falls have a long tail, so that margin starts as the aim to this power: at half, if no
# message is lost.
FIRST_FADING, FIRST_STALE, TAIL = 0.5, 0.4, -1.0 / 3.0
LEAST, MOST = -1.0, 1e3
EARLY_STEP, LATE_STEP = 2.0, 0.2  # for an update in which all flows failed. The early one fades
BURST_MEMORY = 0.95  # failures in a row shorten the early step too, since it is felt only two updates later
WIDE = 3.0  # beyond this the steps grow with the margin
FADED, STALE, EXPOSED = range(FEEDBACK)


class Margin:
    """A fixed one, which may be 0 dB."""

    _factor: float

    def __init__(self, spec: MarginSpec) -> None:
        self._factor = 10.0 ** (-spec["db"] / 10.0)

    def plan(self, update: int, told: Vector, took_s: float, age: int, gains: Vector) -> None:
        """Set the gains to plan for. `told` begins with the present ones, and ends with any feedback.

        took_s: how long the node's last update took until it stood. age: by how many updates the messages
        that it used were late.
        """
        for cell in range(len(gains)):
            gains[cell] = told[cell] * self._factor

    def find_keep(self, capacity: Table, before: Table, keep: Vector) -> None:
        """For links with this c, as links × subbands, and that one before. Call it once in an update."""
        vectors.fill(keep, self._factor)


class OuterLoop:
    """A margin that rises with each failure and sinks all the time, so that the two balance at the aim."""

    spreads: float
    _aim: float
    _allowed: float
    _burst: float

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

    _period: float  # in slots
    _slot_s: float  # 0 in lockstep
    _subbands: int
    _flows: float
    _forecast: Forecast
    _moves: Spread
    _fading: OuterLoop
    _stale: OuterLoop
    _update: int
    _plans: int
    _delay: float  # in periods
    _feedback: Vector  # the totals of the last plan
    _news: Vector

    def __init__(
        self, spec: MarginSpec, target: float, gains: Vector, links: int, flows: int, lossy: bool
    ) -> None:
        self._period, self._slot_s, self._flows = spec["period"], spec["slot_s"] or 0.0, max(flows, 1)
        self._forecast, self._moves, self._subbands = (
            Forecast(gains, links),
            Spread(links),
            len(gains) // links,
        )
        aim = AIM * target / (2.0 if lossy or spec["slot_s"] else 1.0)  # else no grant is ever stale
        self._fading = OuterLoop(aim, FIRST_FADING * math.sqrt(max(-2.0 * math.log(2.0 * aim), 0.0)))
        self._stale = OuterLoop(aim, FIRST_STALE * aim**TAIL / (1.0 if lossy else 2.0))
        self._update, self._plans, self._delay = 0, 0, 0.0
        self._feedback, self._news = vector(FEEDBACK), vector(FEEDBACK)

    def plan(self, update: int, told: Vector, took_s: float, age: int, gains: Vector) -> None:
        if self._update:
            self._forecast.observe(told, update - self._update)
        self._update, self._plans = update, self._plans + 1
        for kind in range(FEEDBACK):
            total = told[len(told) - FEEDBACK + kind]
            self._news[kind], self._feedback[kind] = (total - self._feedback[kind]) / self._flows, total
        if self._plans > SETTLING:
            self._fading.adapt(self._news[FADED], self._news[EXPOSED])
            self._stale.adapt(self._news[STALE], self._news[EXPOSED])
        delay = age + (math.ceil(took_s / self._slot_s) / self._period if self._slot_s > 0.0 else 0.0)
        self._delay += DELAY_WEIGHT * (delay - self._delay)
        self._forecast.find_lowest(
            (self._period - 1.0) / self._period + self._delay, self._fading.spreads, gains
        )
        for cell in range(len(gains)):
            gains[cell] = min(max(gains[cell], LEAST_GAIN * told[cell]), told[cell])

    def find_keep(self, capacity: Table, before: Table, keep: Vector) -> None:
        """About exp(−cut), but it reaches 0: nothing else is safe on a link that is about to be shut off."""
        for link in range(len(keep)):
            carried = fall = moved = 0.0
            for subband in range(self._subbands):
                carried += capacity[link, subband]
                fall += before[link, subband] - capacity[link, subband]
                moved += abs(before[link, subband] - capacity[link, subband])
            expected = fall + self._stale.spreads * self._moves.add(link, moved)
            cut = max(expected, 0.0) / (carried + TINY)
            keep[link] = max(1.0 - cut / 3.0, 0.0) ** 3
