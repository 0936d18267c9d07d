"""Random numbers that depend only on the seed, the link's id, the subband and a position."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from coordinator.scenario import Scenario

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


class Draws:
    """One SplitMix64 stream (Steele, Lea and Flood, 2014) for each link and subband.

    numpy's generators would need one object and one call per stream. Here a draw is a pure function of
    its stream's key and its position, so thousands of streams advance in one array operation, and a
    seed gives the same path under any release of numpy.
    """

    def __init__(self, scenario: Scenario, purpose: str = "") -> None:
        digests = b"".join(
            hashlib.blake2b(
                f"{purpose}{scenario.run.seed}/{subband}/{link.id}".encode(), digest_size=8
            ).digest()
            for link in scenario.links
            for subband in range(scenario.subbands)
        )
        self._keys = np.frombuffer(digests, "<u8").reshape(len(scenario.links), scenario.subbands)

    def uniform(self, first: int, count: int) -> NDArray[np.float64]:
        """Draws in [0, 1) at the positions from `first` on, as (count, links, subbands)."""
        positions = np.arange(first + 1, first + count + 1, dtype=np.uint64)
        bits = self._keys + (positions * _GOLDEN)[:, None, None]
        for shift, factor in _ROUNDS:
            bits ^= bits >> np.uint64(shift)
            bits *= np.uint64(factor)
        bits ^= bits >> np.uint64(31)
        return (bits >> np.uint64(11)).view(np.int64) * 2.0**-53
