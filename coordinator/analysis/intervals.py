"""The 95% interval of a single run's mean, by batch means. docs/model.md gives the method."""

import math

import numpy as np

from node_agent.arrays import Floats

STRETCHES = 40
BATCHES = 4  # few and long, since a rule can remember far longer than the channel
NORMAL = 1.96
STUDENT = 3.1824463052837078  # the 97.5% quantile of Student's t, with BATCHES − 1 degrees of freedom
LEAST_CHANGES = 20
LEAST_EVENTFUL = 5  # stretches that differ from the usual one; fewer say little of how rare an outage is
MOST_CORRELATION = 0.5  # of neighbouring stretches


def half_width(means: Floats, changes: int) -> float | None:
    """From the means of the run's stretches, and its channel changes. None if it is too short to tell."""
    if changes < LEAST_CHANGES or not np.isfinite(means).all():
        return None
    if (np.abs(means - np.median(means)) > 1e-9 * np.abs(means).max()).sum() < LEAST_EVENTFUL:
        return None
    scores = (means - means.mean()) / means.std()
    if scores[1:] @ scores[:-1] / STRETCHES > MOST_CORRELATION:
        return None
    # Rare bursts skew the mean, and a run that saw few of them also sees too little spread. So the
    # quantile is that of the interval's longer side, by the Cornish-Fisher expansion.
    skew = abs(np.mean(scores**3)) / math.sqrt(STRETCHES)
    error = means.reshape(BATCHES, -1).mean(axis=1).std(ddof=1) / math.sqrt(BATCHES)
    quantile = STUDENT + skew * (2 * NORMAL**2 + 1) / 6
    return float(quantile * max(error, means.std(ddof=1) / math.sqrt(STRETCHES)))
