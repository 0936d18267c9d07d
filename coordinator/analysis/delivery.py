"""What the network carries of what the nodes ask for, while some of them may be lost."""

from dataclasses import dataclass

import numpy as np

from coordinator.model import Model
from coordinator.model.base import CARRIED
from node_agent.arrays import Floats, Mask

NOTHING = 1e-100  # in place of 0, at which a user's term may not be defined


@dataclass(frozen=True)
class Delivery:
    """A row for each instant."""

    sent: Floats  # y without what lost nodes stop
    gains: Floats  # without their links
    delivered: Floats  # `sent`, cut down to what those gains carry
    stopped: Mask  # the rates that are from, through or to a lost node
    cut: Mask  # the rates that are in outage


def deliver(model: Model, y: Floats, gains: Floats, lost: Mask) -> Delivery:
    stopped = np.zeros(y.shape, dtype=bool)
    if lost.any():
        for node in np.flatnonzero(lost.any(axis=0)).tolist():
            stopped[np.ix_(lost[:, node], model.stopped_by(node))] = True
        ends = [[model.index[link.source], model.index[link.target]] for link in model.scenario.links]
        dead = lost[:, np.array(ends, dtype=np.intp).reshape(-1, 2)].any(axis=2, keepdims=True)
        gains = np.where(dead, NOTHING, gains)
        y = np.where(stopped, NOTHING, y)
    delivered, stopped = model.deliver(y, gains), stopped[:, model.rates]
    delivered[:, model.rates] = np.where(stopped, 0.0, delivered[:, model.rates])
    cut = stopped | ~(delivered[:, model.rates] >= CARRIED * y[:, model.rates])
    return Delivery(y, gains, delivered, stopped, cut)
