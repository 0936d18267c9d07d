"""The core's sparse matrices and fields, as plain arrays."""

import numpy as np

from node_agent.numerics.entries import Entries
from node_agent.numerics.views import copied, vector


def linearised(block, w):
    """F and J of a block at w, which must be in its own terms."""
    w, field, entries = copied(w), vector(len(w)), Entries()
    block.evaluate(w, field)
    block.linearise(w, entries)
    rows, cols, values = entries.arrays()
    jacobian = np.zeros((len(w), len(w)))
    np.add.at(jacobian, (rows, cols), -values)
    return np.array(field), jacobian


def whole(model, gains, backoff=0.0):
    """The whole network as one block, with the scenario's ε."""
    block = model.whole(model.epsilon, backoff)
    block.set_gains(copied(np.ravel(gains)))
    return block


def is_price(model):
    return np.array(model.solver().block.is_price, dtype=bool)
