"""Keeps any rule's iterate, which may be infeasible, apart from what the radios commit.

1. A receiver fits the rule's values for its links to their gains, and shares what each link carries among its
   flows. It *offers* that to the transmitter. This rides on the exchange in which the rule sends its powers.
2. A transmitter fits its offers to its budget. It commits that, and *grants* each source its share, in the
   next exchange.
3. A source sends at the least grant on its path.

The physical layer does the fitting: see `problem.commitments`. An offer and a grant also carry the link's
keep (see `margins`), by which they are cut as they grow old.
"""

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.numerics.views import view
from node_agent.problem.commitments import Receiver, Transmitter
from node_agent.problem.specs import FeasibleSpec
from node_agent.rules.base import StagedRule
from node_agent.rules.feasible.commitments import Commitments
from node_agent.rules.mail import Mail, by_peer

EXCHANGES = 2


class Feasible(StagedRule):
    """Its values are the rule's prices, with the committed rates, and then what it commits for its links."""

    def __init__(
        self, rule: StagedRule, spec: FeasibleSpec, told: Floats, receiver: Receiver, transmitter: Transmitter
    ) -> None:
        self.name, self.share, self.rule = rule.name, rule.share, rule
        self._offer_in = offer_in = rule.powers_in
        self.settles_after = offer_in + EXCHANGES
        self.exchanges = max(rule.exchanges, self.settles_after)
        self._commitments = commitments = Commitments(rule.share, spec, told, receiver, transmitter)
        self._receives = bool(receiver.links)
        ours, nobody = (
            {offer_in: commitments.offers, offer_in + 1: commitments.grants},
            np.empty(0, dtype=np.intp),
        )
        theirs = [*rule.mail, *(Mail(0, {}, 0, {}) for _ in range(self.exchanges - rule.exchanges))]
        self.mail = [_joined(mail, *ours.get(at, (nobody, nobody))) for at, mail in enumerate(theirs)]
        self.mail[offer_in].tellers = set(transmitter.receivers)
        commitments.use(*self.mail[offer_in : offer_in + 2])
        # Each of the rule's boxes, with the start of ours that stands for it.
        pairs = list(zip(rule.mail, self.mail, strict=False))
        self._inboxes = [(view(its.inbox), view(mail.inbox[: len(its.inbox)])) for its, mail in pairs]
        outboxes = [(view(its.outbox), view(mail.outbox[: len(its.outbox)])) for its, mail in pairs]
        self._boxes = self._inboxes + outboxes
        self._update = 0
        self._newest: list[dict[int, int]] = []
        self._ages: list[int] = []  # of the messages that this update has used
        self.y = np.zeros(commitments.size)

    def has_diverged(self) -> bool:
        return self.rule.has_diverged()

    def begin(self, update: int, told: Floats | None, took_s: float, newest: list[dict[int, int]]) -> Floats:
        """The conditions that the rule is to plan for. `told` has the tick's numbers, if they have changed.

        The last two are the `Machine`'s.
        """
        self._update, self._newest = update, newest
        ages, self._ages = sorted(self._ages), []
        age = ages[len(ages) // 2] if ages else 0  # the median, since a lost peer has no bearing
        return self._commitments.plan(update, told, took_s, age)

    def stage(self, number: int, opening: bool) -> None:
        rule, offer_in = self.rule, self._offer_in
        if number:
            self._ages += [self._update - heard for heard in self._newest[number - 1].values() if heard >= 0]
        if number <= rule.exchanges and number < rule.stages:
            for its, ours in self._inboxes:
                its[:] = ours
            rule.stage(number, opening)
            self.newton_steps = rule.newton_steps
            for its, ours in self._boxes:
                ours[:] = its
        if number == offer_in and self._receives:
            self._commitments.offer(view(rule.y), rule.copies())
        elif number == offer_in + 1 and self.mail[offer_in].tellers:
            self._commitments.grant(self._newest[offer_in])
        elif number == self.settles_after:
            self.y = self._commitments.commit(view(rule.y), self._update, self._newest[offer_in + 1])


def _joined(mail: Mail, to: Ints, of: Ints) -> Mail:
    """The mail with more numbers at the end of its messages. Each is given by its peer."""

    def longer(places: dict[int, Ints], first: int, peers: Ints) -> dict[int, Ints]:
        more = {peer: np.append(places.get(peer, at[:0]), first + at) for peer, at in by_peer(peers).items()}
        return dict(sorted((places | more).items()))

    sent, received = len(mail.outbox), len(mail.inbox)
    joined = Mail(
        sent + len(to), longer(mail.sends, sent, to), received + len(of), longer(mail.receives, received, of)
    )
    joined.inbox[:received], joined.positive[:received] = mail.inbox, mail.positive
    return joined
