"""Intervals by batch means, where the long-run mean is known. benchmarks/intervals.py has more real runs."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import stdtrit

from coordinator.analysis.intervals import BATCHES, STRETCHES, STUDENT, half_width
from fadenum.runs import measure
from tests.support.cluster import line

SLOTS = 4000


def drifting(random, memory):
    return lfilter([1], [1, 1 / memory - 1], random.normal(size=2 * SLOTS))[SLOTS:]


def bursts(random, count):
    """About `count` outages, of 10 slots on average."""
    starts = np.flatnonzero(random.random(SLOTS) < count / SLOTS)
    return np.bincount(starts, random.exponential(10, len(starts)), SLOTS)


def tally(process, size, truth):
    """The shares of 400 runs whose interval covers and that have none, and its width over the exact one."""
    random = np.random.default_rng(1)
    runs = np.array([process(random, size).reshape(STRETCHES, -1).mean(axis=1) for _ in range(400)])
    widths, errors = np.array([half_width(run, 1000) for run in runs], float), abs(runs.mean(axis=1) - truth)
    return np.mean(errors <= widths), np.isnan(widths).mean(), widths / np.quantile(errors, 0.95)


@pytest.mark.parametrize(
    ("process", "size", "truth"),
    [(drifting, 1, 0), (drifting, 40, 0), (bursts, 20, 200 / SLOTS), (bursts, 200, 2000 / SLOTS)],
)
def test_a_long_runs_interval_covers_and_is_not_much_too_wide(process, size, truth):
    covered, without, widths = tally(process, size, truth)
    assert covered > 0.92 and without < 0.03 and np.nanmedian(widths) < 2


@pytest.mark.parametrize(("process", "size", "truth"), [(drifting, 1000, 0), (bursts, 2, 20 / SLOTS)])
def test_a_short_run_gives_no_interval_rather_than_a_wrong_one(process, size, truth):
    covered, without, _ = tally(process, size, truth)
    assert without > 0.8 and covered + without > 0.95


def test_a_run_that_saw_no_outage_or_few_changes_claims_nothing():
    safe = measure(line(run__slots=400, algorithm__name="central", algorithm__backoff=0.3)).summary
    assert (safe["outage"], safe["intervals"]["outage"], safe["intervals"]["flow_outage"]) == (0, None, None)
    calm = measure(line(run__slots=400, run__update_period=10, channel__sojourn_slots=50)).summary
    assert set(calm["intervals"].values()) == {None}


@pytest.mark.slow
def test_real_runs_cover_the_mean_of_many():
    settings = {"algorithm__name": "schur", "run__start": "optimum", "run__update_period": 10}
    runs = [measure(line(**settings, run__slots=1000, run__seed=seed)).summary for seed in range(25)]
    for metric in ("efficiency", "flow_outage", "outage", "eae_rate"):
        means, widths = np.array([(run[metric], run["intervals"][metric]) for run in runs], float).T
        assert np.sum(abs(means - means.mean()) <= widths) >= 22
        assert np.nanmedian(widths) < 3 * 1.96 * means.std(ddof=1)


def test_the_quantile_is_that_of_the_number_of_batches():
    assert stdtrit(BATCHES - 1, 0.975) == pytest.approx(STUDENT)
