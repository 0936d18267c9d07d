"""Finds the rule and period that lose least, with few replays for those that cannot win.

First each rule goes down the periods on two seeds, until it fills the cores or could not catch the leader
even if its loss fell with the period. Then those not clearly worse get more seeds, while time lasts.
"""

import math
from dataclasses import dataclass, field
from time import monotonic

from coordinator.measurement.fit import MOST_SKIPPED
from fadenum.studies.advise.replays import Choice, Replays
from fadenum.studies.common.parcel import Packer
from fadenum.studies.common.results import Group
from fadenum.studies.common.statistics import RISK, ROUNDING, Estimate, estimate, exceeds
from node_agent.errors import ClusterError

FIRST_SEEDS, SOME_SEEDS, ENOUGH_SEEDS, MOST_SEEDS = 2, 4, 8, 64
HOPELESS = 2.0  # times the leader's loss, or the outage target
CLEARLY_MORE = 1.25  # what a test on fewer than some seeds must show, since two can agree by chance
AS_GOOD = 1.05  # times the least loss: of such choices, the one with the least traffic wins
NEARLY_EFFICIENCY, NEARLY_OUTAGE = 0.005, 0.01  # by which a period that is nearly as good may be worse


@dataclass
class Entrant:
    choice: Choice
    group: Group = field(default_factory=lambda: Group({}, []))
    out: str = ""  # why it cannot be advised

    @property
    def losses(self) -> dict[int, float]:
        return {seed: 1.0 - value for seed, value in self.group.by_seed("efficiency").items()}

    @property
    def loss(self) -> float:
        return 1.0 - self.group["efficiency"].mean

    @property
    def outage(self) -> float:
        return self.group["flow_outage"].mean

    @property
    def outage_seen(self) -> Estimate:
        """Where every seed had some, their spread gives its interval. Else that covers what they may miss."""
        seeds = self.group.by_seed("flow_outage").values()
        return estimate(seeds) if all(seeds) else self.group["flow_outage"]

    def loss_over(self, other: "Entrant") -> float:
        """As a multiple of the other's, on the seeds that both ran."""
        ours, theirs = self.losses, other.losses
        both = ours.keys() & theirs.keys()
        if not both:
            return math.nan
        return (sum(ours[seed] for seed in both) + ROUNDING) / (sum(theirs[seed] for seed in both) + ROUNDING)

    def loses_more(self, other: "Entrant") -> bool:
        """Significantly, by ratios, so that no one path with a deep fade decides."""
        theirs, offset = other.losses, 0.1 * max(other.loss, 0.0) + ROUNDING
        ratios = [
            (loss + offset) / (theirs[seed] + offset) for seed, loss in self.losses.items() if seed in theirs
        ]
        plainly = min(ratios) > 1.0 and self.loss_over(other) > HOPELESS
        least = AS_GOOD if len(ratios) >= SOME_SEEDS else CLEARLY_MORE
        return plainly or exceeds(estimate(map(math.log, ratios)), math.log(least), RISK)


class Race:
    def __init__(self, replays: Replays, packer: Packer, until: float) -> None:
        self._replays, self._packer, self.target = replays, packer, replays.request.target
        self.entrants: list[Entrant] = []
        self.seeds = FIRST_SEEDS
        began = monotonic()
        self._screen()
        self._contenders = [entrant for entrant in self.entrants if not entrant.out]
        self._settle(until, each_s=(monotonic() - began) / FIRST_SEEDS / 2)
        leader = self._leader(self._contenders)
        self.rivals = [entrant for entrant in self._contenders if not self._is_beaten(entrant, leader)]
        as_good = [
            e
            for e in self.rivals
            if e.loss_over(leader) <= AS_GOOD and self._excess(e) <= self._excess(leader)
        ]
        self.winner = min(as_good, key=lambda e: e.group["bytes_per_update"].mean / e.choice.period_ms)
        self.rivals.remove(self.winner)

    def holds(self, entrant: Entrant) -> bool:
        return self._excess(entrant) == 0.0

    def nearly_as_good(self) -> Entrant:
        """The winner's rule at its longest such period."""
        winner = self.winner

        def qualifies(entrant: Entrant) -> bool:
            more_outage = entrant.group.minus(winner.group, "flow_outage").mean
            held = self.holds(entrant) if self.target and self.holds(winner) else more_outage <= NEARLY_OUTAGE
            return held and winner.group.minus(entrant.group, "efficiency").mean <= NEARLY_EFFICIENCY

        return max([winner, *filter(qualifies, self._longer(winner))], key=lambda e: e.choice.period_ms)

    def runner_up(self) -> Entrant | None:
        """The best choice with another rule, unless it is hopeless."""
        others = [e for e in self.entrants if e.choice.rule != self.winner.choice.rule and not e.out]
        best = min(others, key=lambda entrant: entrant.loss_over(self.winner), default=None)
        return best if best and best.loss_over(self.winner) < HOPELESS else None

    def _longer(self, entrant: Entrant) -> list[Entrant]:
        rule, period_ms = entrant.choice
        return [
            e for e in self.entrants if e.choice.rule == rule and e.choice.period_ms > period_ms and not e.out
        ]

    def _excess(self, entrant: Entrant) -> float:
        return max(0.0, entrant.outage - self.target) if self.target else 0.0

    def _leader(self, entrants: list[Entrant]) -> Entrant:
        """They must have run the same seeds. Holding the target comes first."""
        if not entrants:
            cause = min(self.entrants, key=lambda entrant: -entrant.choice.period_ms)
            raise ClusterError(f"no rule can be advised: {cause.choice} {cause.out}")
        return min(entrants, key=lambda entrant: (self._excess(entrant), entrant.loss))

    def _is_beaten(self, entrant: Entrant, leader: Entrant) -> bool:
        if entrant is leader:
            return False
        if self.target and not self.holds(entrant):
            if exceeds(entrant.group.minus(leader.group, "flow_outage"), 0.0, RISK) and exceeds(
                entrant.outage_seen, self.target, RISK
            ):
                return True
            if entrant.outage > HOPELESS * max(self.target, leader.outage):
                return True
        return self.holds(leader) and entrant.loses_more(leader)

    def _replay(self, entrants: list[Entrant]) -> None:
        """Each on the seeds that it lacks."""
        batches = [
            self._replays.cells(e.choice, range(len(e.group.runs), self.seeds), self._packer)
            for e in entrants
        ]
        for entrant, new in zip(entrants, self._replays.run(batches), strict=True):
            entrant.group.runs.extend(new.runs)
            if failed := next((run for run in entrant.group.runs if run["status"] != "complete"), None):
                entrant.out = (
                    "diverged" if failed["status"] == "diverged" else f"failed: {failed.get('error')}"
                )
            elif math.isnan(entrant.loss):
                entrant.out = "had no active flow"
            elif entrant.group["skipped_ticks"].mean > MOST_SKIPPED:
                entrant.out = "overloads the cluster"

    def _screen(self) -> None:
        left = {rule: list(periods) for rule, periods in self._replays.layout.periods_ms.items()}
        while left:
            period_ms = max(periods[0] for periods in left.values())
            new = [
                Entrant(Choice(rule, periods.pop(0)))
                for rule, periods in left.items()
                if periods[0] == period_ms
            ]
            self._replay(new)
            self.entrants += new
            sound = [entrant for entrant in self.entrants if not entrant.out]
            for entrant in new:
                periods = left[entrant.choice.rule]
                if entrant.out or not periods or self._is_hopeless(entrant, periods[-1], self._leader(sound)):
                    del left[entrant.choice.rule]

    def _is_hopeless(self, entrant: Entrant, shortest_ms: float, leader: Entrant) -> bool:
        at_best = entrant.loss_over(leader) * shortest_ms / entrant.choice.period_ms
        return at_best > AS_GOOD and self._excess(entrant) >= self._excess(leader)

    def _settle(self, until: float, each_s: float) -> None:
        """`each_s` is a guess at what one more seed takes."""
        while True:
            leader = self._leader(self._contenders)
            self._contenders = [e for e in self._contenders if not self._is_beaten(e, leader)]
            wanted = ENOUGH_SEEDS if len(self._contenders) == 1 else MOST_SEEDS
            affordable = int((until - monotonic()) / each_s)
            if (more := min(self.seeds, wanted - self.seeds, affordable)) < 1:
                return
            began, self.seeds = monotonic(), self.seeds + more
            self._replay([*self._contenders, *(e for e in self._longer(leader) if e not in self._contenders)])
            each_s = (monotonic() - began) / more
            if not (sound := [entrant for entrant in self._contenders if not entrant.out]):
                # Those that they had beaten are back in the race.
                sound = [entrant for entrant in self.entrants if not entrant.out]
                self._replay(sound)
            self._contenders = [entrant for entrant in sound if not entrant.out]
