"""A Markov chain fitted to a channel, so that measured fading gets an N̄ to compare with the theory."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coordinator.channel import open_channel
from coordinator.channel.trace import TraceChannel
from coordinator.scenario import Scenario
from node_agent.errors import InputError

MAX_GAINS = 50_000_000


@dataclass(frozen=True)
class Chain:
    """The chain of one link and subband. `transitions[i][j]` is the probability of a move from i to j."""

    link: str
    subband: int
    levels_db: list[float]
    shares: list[float]
    transitions: list[list[float]]
    sojourn_slots: float


@dataclass(frozen=True)
class Fit:
    """`sojourn_slots` is N̄: the slots per change of any chain. It is infinite where nothing changed."""

    slots: int
    changes: int
    sojourn_slots: float
    sojourn_ms: float
    independent_sojourn_slots: float  # N̄ if the same chains moved independently, as the theory assumes
    chains: list[Chain]


def fit_channel(scenario: Scenario) -> Fit:
    """Fits `channel.states` levels to the whole of a trace, or to `run.slots` slots of another model."""
    channel = open_channel(scenario.with_overrides({"channel.loop": True}))
    slots = channel.length if isinstance(channel, TraceChannel) else scenario.run.slots
    if slots < 2:
        raise InputError("a fit needs at least 2 slots")
    if slots * channel.mean.size > MAX_GAINS:
        raise InputError(
            f"{slots:,} slots × {channel.mean.size} gains is above the limit of {MAX_GAINS:,} for a fit; "
            "use fewer slots or, for a trace with times, a longer run.slot_ms"
        )
    gains = channel.take(slots)
    moved = np.zeros(slots - 1, dtype=bool)
    chains = []
    for index, link in enumerate(scenario.links):
        for subband, path in enumerate(gains[:, index].T):
            states = _quantise(path, scenario.channel.states)
            moved |= np.diff(states) != 0
            chains.append(_chain(link.id, subband, path, states))
    sojourn = _inverse(float(moved.mean()))
    all_stay = math.prod(1 - 1 / chain.sojourn_slots for chain in chains)
    return Fit(
        slots, int(moved.sum()), sojourn, sojourn * scenario.run.slot_ms, _inverse(1 - all_stay), chains
    )


def _quantise(path: NDArray[np.float64], count: int) -> NDArray[np.intp]:
    """Bins as equally likely as ties allow. A path with few enough values keeps them as its states."""
    values, states, repeats = np.unique(path, return_inverse=True, return_counts=True)
    if len(values) <= count:
        return states
    middle_rank = (np.cumsum(repeats) - repeats / 2) / len(path)
    return np.unique((middle_rank * count).astype(int), return_inverse=True)[1][states]


def _chain(link: str, subband: int, path: NDArray[np.float64], states: NDArray[np.intp]) -> Chain:
    visits = np.bincount(states)
    size = len(visits)
    moves = np.bincount(states[:-1] * size + states[1:], minlength=size * size).reshape(size, size)
    sojourn = _inverse(1 - float(moves.trace() / moves.sum()))
    # A state met only in the last slot was never seen to move.
    moves += np.diag(moves.sum(axis=1) == 0)
    return Chain(
        link=link,
        subband=subband,
        levels_db=(10 * np.log10(np.bincount(states, path) / visits)).tolist(),
        shares=(visits / len(path)).tolist(),
        transitions=(moves / moves.sum(axis=1, keepdims=True)).tolist(),
        sojourn_slots=sojourn,
    )


def _inverse(probability: float) -> float:
    return 1 / probability if probability > 0 else math.inf
