"""A receiver's capacity region, by sorting in place of its 2ⁿ − 1 subsets. The last axis is its links.

log(1 + x) is the least of its tangents, so the worst subset holds the links whose c/x is above some slope.
"""

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.problem.scales import TINY

STEADY = 0.1  # of a capacity: its weight in a cut, beside its rise
NUMBERS = 1_000_000  # held at once


def _by_need(snr: Floats, capacity: Floats) -> tuple[Ints, Floats, Floats]:
    """The order, as places in the flat arrays, and both arrays in it."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        order = np.argsort(np.where(capacity > 0.0, -capacity / snr, 0.0), axis=-1, kind="stable")
    order += np.arange(0, order.size, order.shape[-1]).reshape(*order.shape[:-1], 1)
    return order, snr.take(order), capacity.take(order)


def least_room(snr: Floats, capacity: Floats) -> Floats:
    """min_S log(1 + x(S)) − c(S), wherever that is negative."""
    _, snr, capacity = _by_need(snr, capacity)
    room: Floats = (np.log1p(snr.cumsum(-1)) - capacity.cumsum(-1)).min(axis=-1)
    return room


def fit(snr: Floats, capacity: Floats) -> Floats:
    """For each link the least log(1 + x(S)) / c(S) over the sets that hold it, at most 1.

    Such a set is a prefix, with the link added if it comes later.
    """
    shape = snr.shape
    order, snr, capacity = _by_need(snr.reshape(-1, shape[-1]), capacity.reshape(-1, shape[-1]))
    used, ratios = max(1, int((capacity > 0.0).sum(axis=1).max(initial=0))), np.ones(snr.shape)
    later = np.arange(used)[:, None] >= np.arange(used + 1)  # link × length of the prefix
    for first in range(0, len(snr), step := max(1, NUMBERS // later.size)):
        some = slice(first, first + step), slice(used)
        both = np.array((snr[some], capacity[some]))
        prefixes = np.zeros((*both.shape[:2], 1, used + 1))
        both.cumsum(-1, out=prefixes[..., 0, 1:])
        x, c = prefixes + both[..., None] * later
        limits = np.log1p(x)
        ratios[some] = np.divide(limits, c, out=np.ones_like(c), where=c > limits).min(axis=-1)
    fitted = np.empty(shape)
    fitted.put(order, ratios)
    return fitted


def beside_old(new: Floats, old: Floats) -> Floats:
    """The new capacities, cut so that they still fit if any one link keeps its old values.

    `new` and `old` each hold the SNRs and the capacities. What the old ones lack by themselves is left. The
    links that rise share the cut, so with three links or more a smaller set can stay broken.
    """
    links = new.shape[-1]
    behind = np.vstack((np.eye(links, dtype=bool), np.ones(links, dtype=bool)))[:, None]
    lack = np.maximum(-least_room(*np.where(behind, old[:, None], new[:, None])), 0.0)
    weights = (np.maximum(new[1] - old[1], 0.0) + STEADY * new[1]) * ~behind[:-1]
    cuts = weights * ((lack[:-1] - lack[-1]) / (weights.sum(axis=-1) + TINY))[..., None]
    capacity: Floats = np.maximum(new[1] - cuts.max(axis=0), 0.0)
    return capacity
