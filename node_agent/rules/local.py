"""What a one-exchange rule sees in a step: the field and Jacobian of all that its node owns."""

import numpy as np

from node_agent.arrays import Floats, Mask
from node_agent.numerics.library import add_at
from node_agent.numerics.views import as_floats
from node_agent.problem.share import Share
from node_agent.rules.own_field import OwnField
from node_agent.rules.value_mail import ValueMail


class Local:
    """One node's view, on the newest gains and the last message from each peer.

    Every vector has one entry for each variable that the node owns.

    y: the values. At a hub each m is replaced by the price of its prefix: see docs/model.md.
    field: the paper's (18), F = (∇ₓL, −∇_λL). y is optimal when min(y, −F) = 0.
    is_price: which variables are prices.
    floor: the least that each may become in this step.
    flat: 1 for the block's prices and its variables in no term across nodes, which need more damping.
    """

    y: Floats
    field: Floats
    is_price: Mask
    floor: Floats
    flat: Floats

    def __init__(self, share: Share, mail: ValueMail) -> None:
        self._own, self._mail, self._first_shared = OwnField(share, mail), mail, share.block.size
        self.is_price = self._own.is_price

    def look(self, values: Floats) -> None:
        """Evaluate the problem at the node's values. The base rule calls this, and the next two."""
        self.y, self.field, self.floor = self._own.look(values.data)  # type: ignore[arg-type]
        self.flat = self._own.flat.copy()

    def leave(self, y: Floats) -> Floats:
        """The node's values after a step to y."""
        return self._own.leave(y, self.floor)

    def post(self, values: Floats) -> None:
        """Fill the outbox for the node's new values."""
        self._own.post(values.data)  # type: ignore[arg-type]

    @property
    def pull(self) -> Floats:
        """For each shared variable, the sum of its holders' pulls. A rate's is minus its path's price."""
        return as_floats(self._mail.pull)[self._first_shared :].copy()

    @property
    def lead(self) -> Floats:
        """What the field gains if peers' values are extrapolated by their last step, to 2y(t) − y(t−1)."""
        return self._own.lead()

    @property
    def coupling(self) -> Floats:
        """Σ|Jᵢⱼ| over the variables j of other nodes."""
        return np.array(self._mail.coupling)

    @property
    def safe_damping(self) -> Floats:
        """Damping under which all nodes can step at once.

        A term b·v·x that crosses nodes adds 2σ|b| for the shared variable v, and 2|b|/σ for x.
        """
        return self._own.safe_damping()

    @property
    def curvature(self) -> Floats:
        """−Jᵢᵢ."""
        return self._own.curvature()

    def off_diagonal(self, vector: Floats) -> tuple[Floats, Floats]:
        """With B the off-diagonal part of the node's own Jacobian: B × vector, and the row sums of |B|."""
        return self._own.off_diagonal(vector)

    @property
    def jacobian(self) -> Floats:
        """∂F/∂y among the node's own variables, as a dense matrix."""
        size, (rows, cols, values) = len(self.is_price), self._own.entries().arrays()
        matrix = add_at(rows * size + cols, values, size * size).reshape(size, size)
        np.fill_diagonal(matrix, self.curvature)
        return -matrix

    def newton(self, damping: Floats | float, field: Floats | None = None) -> Floats:
        """One projected Newton step with M = −J + diag(damping), on `field` or else on F."""
        return self._own.newton(self.y, self.field if field is None else field, self.floor, damping)
