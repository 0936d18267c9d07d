"""What a one-exchange rule sees in a step: the field and Jacobian of all that its node owns."""

import numpy as np

from node_agent.arrays import Floats
from node_agent.problem.linear import Assembler, Scatter, add_at
from node_agent.problem.newton import projected_step
from node_agent.problem.share import Share
from node_agent.rules.mail import PeerMail

# The columns of the rows that an owner sends to a holder, and that a holder sends back.
VALUE, AHEAD, SCALE = range(3)
PULL, PULL_AHEAD, COUPLING, STIFFNESS = range(4)


class Local:
    """One node's view, on the newest gains and the last message from each peer.

    Every vector has one entry for each variable that the node owns.

    y: the values.
    field: F, the gradient of the Lagrangian, negated for prices. y is optimal when min(y, −F) = 0.
    is_price: which variables are prices.
    floor: the least that each may become in this step.
    """

    y: Floats
    field: Floats
    floor: Floats

    def __init__(self, share: Share, mail: PeerMail) -> None:
        block = share.block
        self._share, self._mail, self._n = share, mail, block.size
        total = block.size + block.copies
        own, copies = np.arange(block.size), np.arange(block.size, total)
        self.is_price = np.append(block.is_price[own], [v.is_price for v in share.shared]).astype(bool)
        self._floor = np.append(block.floor[own], [v.floor for v in share.shared])
        self._ties = (share.tie_variable == np.arange(len(share.shared))[:, None]).astype(float)
        self._own_by_copy = Scatter(block.rows, block.cols, total, own, copies)
        self._copy_rows = Scatter(block.rows, block.cols, total, copies, np.arange(total))
        # Seen from its node, a shared variable has only a diagonal entry: the rest is in its peers' pulls.
        inside = (block.rows < block.size) & (block.cols < block.size)
        self._rows, self._cols = np.where(inside, (block.rows, block.cols), share.size)
        self._on_diagonal = np.where(self._rows == self._cols, self._rows, share.size)
        prices = np.flatnonzero(self.is_price[own])
        self._assemble = Assembler(self._rows, self._cols, share.size + 1, share.size, prices)

    def look(self, y: Floats) -> None:
        """Evaluate the problem at y. The base rule calls this before each step."""
        n = self._n
        self._before, self.y, self.floor = y, y.copy(), self._floor * y  # a step may write to self.y
        field, self._entries = self._share.block.evaluate(
            np.concatenate((y[:n], self._mail.from_owners[:, VALUE]))
        )
        self._own = self._share.own(y[n:])
        self._heard = self._ties.dot(self._mail.from_holders)
        self.field = np.concatenate((field[:n], self._own[:, 0] + self._heard[:, PULL]))
        self._pull = field[n:]
        self._cross = self._own_by_copy(self._entries)

    def post(self, y: Floats) -> None:
        """Fill the outbox for the step from the values last looked at to y.

        The sender extrapolates, so a peer that misses a message still holds a consistent pair.
        """
        n, mail, ties = self._n, self._mail, self._share.tie_variable
        move = y - self._before
        if len(ties):
            rows = self._share.own(y[n:])
            rows[:, VALUE] = y[n:]
            rows[:, AHEAD] = y[n:] + move[n:]
            mail.to_holders[:] = rows[ties]
        if len(self._pull):
            matrix = self._copy_rows(self._entries)
            change = matrix[:, :n].dot(move[:n])
            pull = self._pull - change
            mail.to_owners[:, PULL] = pull
            mail.to_owners[:, PULL_AHEAD] = pull - change
            mail.to_owners[:, COUPLING:] = np.add.reduceat(np.abs(matrix), (0, n), axis=1)
            mail.tell(y)

    @property
    def pull(self) -> Floats:
        """For each shared variable, the sum of its holders' pulls. A rate's is minus its path's price."""
        return self._heard[:, PULL]

    @property
    def lead(self) -> Floats:
        """What the field gains if peers' values are extrapolated by their last step, to 2y(t) − y(t−1)."""
        owners = self._mail.from_owners
        return np.concatenate(
            (
                self._cross.dot(owners[:, VALUE] - owners[:, AHEAD]),
                self._heard[:, PULL_AHEAD] - self._heard[:, PULL],
            )
        )

    @property
    def coupling(self) -> Floats:
        """Σ|Jᵢⱼ| over the variables j of other nodes."""
        return np.concatenate((np.abs(self._cross).sum(axis=1), self._heard[:, COUPLING]))

    @property
    def safe_damping(self) -> Floats:
        """Damping under which all nodes can step at once.

        A term b·v·x that crosses nodes adds 2σ|b| for the shared variable v, and 2|b|/σ for x.
        """
        return 2.0 * np.concatenate(
            (
                np.abs(self._cross).dot(1.0 / self._mail.from_owners[:, SCALE]),
                self._own[:, 2] * self._heard[:, COUPLING],
            )
        )

    def _shared_curvature(self) -> Floats:
        # A pull that depends on the variable itself arrives one step old, which takes twice the damping.
        return self._own[:, 1] + 2.0 * self._heard[:, STIFFNESS]

    def _add_rows(self, rows: np.ndarray, values: Floats) -> Floats:
        return add_at(rows, values, len(self.y) + 1)[:-1]

    @property
    def curvature(self) -> Floats:
        """−Jᵢᵢ."""
        diagonal = self._add_rows(self._on_diagonal, self._entries)
        diagonal[self._n :] = self._shared_curvature()
        return diagonal

    def off_diagonal(self, vector: Floats) -> tuple[Floats, Floats]:
        """With B the off-diagonal part of the node's own Jacobian: B × vector, and the row sums of |B|."""
        entries = np.where(self._rows == self._cols, 0.0, self._entries)
        product = self._add_rows(self._rows, entries * np.append(vector, 0.0)[self._cols])
        return -product, self._add_rows(self._rows, np.abs(entries))

    @property
    def jacobian(self) -> Floats:
        """∂F/∂y among the node's own variables, as a dense matrix."""
        size = len(self.y) + 1
        matrix = add_at(self._rows * size + self._cols, self._entries, size * size).reshape(size, size)[
            :-1, :-1
        ]
        np.fill_diagonal(matrix, self.curvature)
        return -matrix

    def newton(self, damping: Floats | float, field: Floats | None = None) -> Floats:
        """One projected Newton step with M = −J + diag(damping), on `field` or else on F."""
        diagonal = np.zeros(len(self.y))
        diagonal[self._n :] = self._shared_curvature()
        system = self._assemble(self._entries, diagonal + damping)
        return projected_step(system, self.field if field is None else field, self.y, self.floor)
