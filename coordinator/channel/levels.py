"""Rayleigh fading cut into equally likely bins: the states of the Markov channels."""

import numpy as np
from numpy.typing import NDArray


def thresholds(states: int) -> NDArray[np.float64]:
    """The lower edge of each bin, as SNR over mean SNR, which is exponential with mean 1."""
    return -np.log1p(-np.arange(states) / states)


def levels(states: int) -> NDArray[np.float64]:
    """The mean within each bin. The levels themselves have mean 1."""
    edges = thresholds(states)
    above = np.append((1 + edges) * np.exp(-edges), 0.0)  # ∫ x e^(−x) dx from each edge upwards
    return -np.diff(above) * states
