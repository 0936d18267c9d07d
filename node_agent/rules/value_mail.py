# cython: infer_types=True
"""The message of the one-exchange rules: values one way and pulls the other, each also one step ahead."""

from node_agent.numerics import vectors
from node_agent.numerics.entries import Entries
from node_agent.numerics.views import Table, Vector, vector, view
from node_agent.problem.share import Share
from node_agent.rules.base import Start
from node_agent.rules.mail import PeerMail

# The columns of the rows that an owner sends to a holder, and that a holder sends back.
VALUE, AHEAD, SCALE = range(3)
PULL, PULL_AHEAD, COUPLING, STIFFNESS = range(4)


class ValueMail:
    """What crosses between a node and its peers. Its vectors have an entry for each of the node's values."""

    mail: PeerMail
    copies: Vector  # as `read` found them
    # `read` sets these for the shared variables, from the sums of their holders' rows.
    pull: Vector
    stiffness: Vector
    coupling: Vector  # Σ|Jᵢⱼ| over the variables j of other nodes. `couple` sets it for the block's variables
    _share: Share
    _crossing: Entries  # those of the block's −J that are in a copy's row or column
    _from_owners: Table
    _to_owners: Table
    _from_holders: Table
    _to_holders: Table
    _told: Vector

    def __init__(self, share: Share, start: Start) -> None:
        self.mail = mail = PeerMail(share, down=3, up=4, tell=True)
        self._share, self._crossing, self._told = share, Entries(), view(mail.told)
        self._from_owners, self._to_owners = view(mail.from_owners), view(mail.to_owners)
        self._from_holders, self._to_holders = view(mail.from_holders), view(mail.to_holders)
        self.pull, self.stiffness, self.coupling = [vector(share.size) for _ in range(3)]
        self.copies = vector(share.block.copies)
        mail.positive_from_owners[:, SCALE] = True

        # Until the peers are heard, take it that they hold each shared variable where it is.
        mail.from_owners[:, VALUE] = mail.from_owners[:, AHEAD] = start.copies
        mail.from_owners[:, SCALE] = start.scales
        mail.from_holders[:, PULL] = mail.from_holders[:, PULL_AHEAD] = share.balancing_pulls(
            view(start.values)
        )
        mail.from_holders[:, COUPLING] = 1.0

    def read(self, values: Vector, curvature: Vector) -> None:
        """Set the copies that end the block's `values`, and each one's curvature, which is twice its σ."""
        n, ties = self._share.block.size, self._share.tie_variable
        for copy in range(len(curvature)):
            values[n + copy] = self.copies[copy] = self._from_owners[copy, VALUE]
            curvature[copy] = 2.0 * self._from_owners[copy, SCALE]
        for i in range(n, len(self.pull)):
            self.pull[i] = self.coupling[i] = self.stiffness[i] = 0.0
        for tie in range(len(ties)):
            self.pull[n + ties[tie]] += self._from_holders[tie, PULL]
            self.coupling[n + ties[tie]] += self._from_holders[tie, COUPLING]
            self.stiffness[n + ties[tie]] += self._from_holders[tie, STIFFNESS]

    def couple(self) -> None:
        """Take the parts of −J that cross nodes, after the block has been evaluated."""
        crossing, n = self._crossing, self._share.block.size
        crossing.count = 0
        self._share.block.couple(crossing)
        for i in range(n):
            self.coupling[i] = 0.0
        for copy in range(len(self._to_owners)):
            self._to_owners[copy, COUPLING] = self._to_owners[copy, STIFFNESS] = 0.0
        for entry in range(crossing.count):
            row, strength = crossing.rows[entry], abs(crossing.values[entry])
            if row < n:
                self.coupling[row] += strength
            else:
                self._to_owners[row - n, COUPLING if crossing.cols[entry] < n else STIFFNESS] += strength

    def find_lead(self, out: Vector) -> None:
        """See `Local.lead`."""
        crossing, n, ties = self._crossing, self._share.block.size, self._share.tie_variable
        vectors.fill(out, 0.0)
        for entry in range(crossing.count):
            row, copy = crossing.rows[entry], crossing.cols[entry] - n
            if row < n:
                out[row] -= crossing.values[entry] * (
                    self._from_owners[copy, AHEAD] - self._from_owners[copy, VALUE]
                )
        for tie in range(len(ties)):
            out[n + ties[tie]] += self._from_holders[tie, PULL_AHEAD] - self._from_holders[tie, PULL]

    def find_safe_damping(self, out: Vector) -> None:
        """See `Local.safe_damping`."""
        crossing, n = self._crossing, self._share.block.size
        vectors.fill(out, 0.0)
        for entry in range(crossing.count):
            row, copy = crossing.rows[entry], crossing.cols[entry] - n
            if row < n:
                out[row] += abs(crossing.values[entry]) * (2.0 / self._from_owners[copy, SCALE])
        for i in range(n, len(out)):
            out[i] = 2.0 * self._share.scale[i - n] * self.coupling[i]

    def post(self, before: Vector, y: Vector, field: Vector) -> None:
        """Fill the outbox for the step to y. `field` is the block's, at `before`.

        The sender extrapolates, so a peer that misses a message still holds a consistent pair.
        """
        share, crossing, rows = self._share, self._crossing, self._to_owners
        n, ties = share.block.size, share.tie_variable
        vectors.gather(y, share.told, self._told)
        share.evaluate(y)
        for tie in range(len(ties)):
            v = y[n + ties[tie]]
            self._to_holders[tie, VALUE], self._to_holders[tie, AHEAD] = v, v + (v - before[n + ties[tie]])
            self._to_holders[tie, SCALE] = share.scale[ties[tie]]
        for copy in range(len(rows)):
            rows[copy, PULL] = rows[copy, PULL_AHEAD] = field[n + copy]
        for entry in range(crossing.count):
            copy, col = crossing.rows[entry] - n, crossing.cols[entry]
            if col < n:
                change = crossing.values[entry] * (y[col] - before[col])
                rows[copy, PULL] -= change
                rows[copy, PULL_AHEAD] -= 2.0 * change
