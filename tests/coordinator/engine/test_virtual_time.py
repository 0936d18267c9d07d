"""The inline engine's real-time clock."""

import numpy as np
import pytest

import fadenum
from fadenum.runs import measure
from tests.support.cluster import configured
from tests.support.networks import RULES, paper


def run(**overrides):
    return measure(
        paper(**{"run__clock": "realtime", "run__slots": 200, "channel__sojourn_slots": 20} | overrides)
    )


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_a_delay_well_inside_a_slot_ends_each_slot_as_in_lockstep(rule):
    settings = {"algorithm__name": rule, "run__slots": 50}
    timed = run(**settings, impairment__delay_ms=2, impairment__jitter_ms=1)
    assert np.array_equal(timed.rate, run(**settings, run__clock="lockstep").rate)
    assert timed.summary["latency"]["deadline_miss"] == 0


@pytest.mark.parametrize(("rule", "late"), [("pdsga", 2), ("admm", 2), ("central", 5)])
def test_an_allocation_counts_from_the_slot_in_which_it_was_finished(rule, late):
    settings = {"algorithm__name": rule, "run__update_period": 10}
    delayed, prompt = run(**settings, impairment__delay_ms=25), run(**settings)
    assert np.array_equal(delayed.rate[late:], prompt.rate[:-late])
    assert (delayed.rate[:late] == 0.1).all()


@pytest.mark.slow
def test_a_delay_beyond_the_period_misses_deadlines_and_raises_the_error():
    prompt, slow = (run(run__slot_ms=20, run__slots=500, impairment__delay_ms=d).summary for d in (0, 50))
    assert (prompt["latency"]["deadline_miss"], slow["latency"]["deadline_miss"]) == (0, 1)
    assert slow["eae_rate"] > 1.5 * prompt["eae_rate"]


def water_filling(**settings):
    base = {"run__engine": "inline", "run__clock": "realtime", "run__slots": 600, "run__start": "optimum"}
    base |= {"algorithm__name": "schur", "channel__model": "ring", "channel__sojourn_slots": 20}
    return measure(configured(fadenum.load("water-filling"), **base | settings))


def test_powers_move_when_their_message_arrives():
    result = water_filling(impairment__delay_ms=50)
    change = np.flatnonzero(np.diff(result.gain, axis=0).any(axis=(1, 2)))[0]
    assert np.flatnonzero(np.abs(np.diff(result.power, axis=0)).max(axis=(1, 2)) > 0.01)[0] == change + 5
    broken = (result.capacity > np.log1p(result.gain * result.power) + 0.01).any(axis=(1, 2))
    assert result.summary["outage_by_family"]["capacity"] == pytest.approx(broken[60:].mean())
    # P and c come together, so they fit unless a gain has fallen in those 5 slots, as in half of the changes.
    assert broken[60:].mean() == pytest.approx((1 - 0.95**5) / 2, abs=0.04)
    assert result.summary["powers_count"] == "received"


@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
@pytest.mark.parametrize("rule", ["pdsga", "schur", "central"])
def test_powers_whose_message_is_lost_never_count(clock, rule):
    result = water_filling(impairment__loss=1, run__clock=clock, algorithm__name=rule, run__slots=80)
    assert np.ptp(result.gain, axis=0).any()
    assert not np.ptp(result.power, axis=0).any() and not np.ptp(result.capacity, axis=0).any()


def test_under_central_the_powers_are_the_centres_whatever_the_receiver_hears():
    settings = {
        "algorithm__name": "central",
        "run__clock": "lockstep",
        "run__slots": 60,
        "run__start": "cold",
    }
    whole = water_filling(**settings, channel__model="static")
    lossy = water_filling(**settings, channel__model="static", impairment__loss=0.4)
    heard = np.concatenate([batch.receipts[:, 2] for batch in lossy.record.batches()]) - 1
    assert 20 < len(heard) < 50 and np.array_equal(lossy.power[heard], whole.power[heard])
    # Up go 4 gains. Down go the receiver's 13 values, and the transmitter's 2 with its 4 powers.
    assert whole.summary["bytes_per_update"] == 8 * (4 + 13 + 2 + 4)


@pytest.mark.parametrize("rule", ["pdsga", "schur"])
@pytest.mark.slow
def test_every_delay_costs_something(rule):
    errors = [run(algorithm__name=rule, impairment__delay_ms=ms).summary["eae_rate"] for ms in (0, 4, 4.6, 8)]
    assert (np.diff(errors) > 0).all()


def test_delay_by_pair_and_by_hop_shows_in_the_round_trips():
    pairs = [{"between": ["2", "1"], "delay_ms": 7}]
    summary = run(
        run__slots=5, impairment__delay_ms=1, impairment__per_hop=True, impairment__pairs=pairs
    ).summary
    trips = {frozenset((trip["a"], trip["b"])): trip["p50_ms"] for trip in summary["latency"]["round_trips"]}
    assert [trips[frozenset(pair)] for pair in ("12", "14", "13", "16")] == pytest.approx([14, 2, 4, 6])


def test_lockstep_says_that_it_hides_delay():
    assert "realtime" in measure(paper(run__slots=5, impairment__delay_ms=5)).summary["warnings"][-1]
