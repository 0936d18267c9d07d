# cython: infer_types=True
"""What `algorithm.feasible` asks of a physical layer. `rules.feasible` has the protocol."""

from node_agent.arrays import Ints
from node_agent.numerics.views import Table, Vector


class Receiver:
    """Turns the rule's values for the links into a node into *offers* that fit their gains."""

    links: int
    flows: int  # a flow counts for each of those links that it crosses
    peers: Ints  # the transmitter to which each number of the offers goes
    replaced: int  # so many of the rule's first values count only as their transmitters commit them
    # After `fit`, as links × subbands: what each link is to carry, and what the last offers let it carry.
    capacity: Table
    before: Table

    def fit(self, values: Vector, gains: Vector, offers: Vector) -> None:
        """`values` are the rule's, and `offers` the last."""
        raise NotImplementedError

    def offer(self, copies: Vector, keep: Vector, offers: Vector) -> None:
        """Replace `offers`. `copies` are the rule's, and `keep` is by link: see `feasible.margins`."""
        raise NotImplementedError


class Transmitter:
    """Turns the offers for the links out of a node into what it *commits*, and *grants* for the flows."""

    receivers: list[int]  # by link
    peers: Ints  # the receiver from which each number of the offers comes
    committed: Vector

    def grant(self, offers: Vector, newest: dict[int, int], grants: Table) -> None:
        """`newest` has the update of each receiver's offer. Each flow of each link gets a rate and a keep."""
        raise NotImplementedError
