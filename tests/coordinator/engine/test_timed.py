"""The replay, against queueing theory, times worked out by hand, and the inline engine."""

import math
from functools import partial
from random import Random
from statistics import fmean

import numpy as np
import pytest

from coordinator.engine.timed import run_timed
from coordinator.engine.timed.cores import Agenda, Cores, Thread
from coordinator.measurement import Work, work_key
from coordinator.measurement.fit import skipped_share
from fadenum.runs import measure
from tests.support.measurements import cluster, computing
from tests.support.studies import relay


def sojourns(jobs, count):
    """For jobs of (arrival, CPU time), how long each stays."""
    agenda, stayed = Agenda(), [math.nan] * len(jobs)
    cores = Cores(agenda, count)

    def body(number):
        yield jobs[number][1]
        stayed[number] = agenda.now - jobs[number][0]
        yield None

    for number, (arrival, _) in enumerate(jobs):
        agenda.at(arrival, Thread(cores, body(number)).wake, None)
    agenda.run_until(math.inf)
    return stayed


def test_three_threads_share_two_cores_until_one_is_done():
    assert sojourns([(0, 2), (0, 4), (0, 6)], 2) == pytest.approx([3, 5, 7])
    assert sojourns([(0, 2), (1, 2)], 1) == pytest.approx([3, 3])


@pytest.mark.parametrize("size", [lambda random: 1.0, lambda random: random.expovariate(1.0)])
def test_the_mean_sojourn_is_that_of_processor_sharing_whatever_the_sizes(size):
    random = Random(1)
    arrivals = np.cumsum([random.expovariate(0.5) for _ in range(20_000)]).tolist()
    assert fmean(sojourns([(at, size(random)) for at in arrivals], 1)) == pytest.approx(
        1 / (1 - 0.5), rel=0.05
    )


def realtime(**settings):
    return relay(
        **{"run__clock": "realtime", "run__slot_ms": 1, "run__update_period": 10, "run__slots": 300}
        | settings
    )


def replay(scenario, **timings):
    measurement = cluster(scenario, [work_key(scenario)], **timings)
    return measure(scenario, engine=partial(run_timed, measurement=measurement))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"algorithm__name": "schur", "impairment__delay_ms": 3.3, "impairment__jitter_ms": 3},
        {"algorithm__name": "central", "impairment__delay_ms": 2.1, "impairment__loss": 0.2},
        {"algorithm__name": "admm", "impairment__delay_ms": 13.1, "algorithm__feasible": True},
        {"algorithm__outage_target": 0.05, "impairment__delay_ms": 0.7, "flows__short__active": [[0.1, 0.2]]},
    ],
)
def test_a_cluster_that_takes_no_time_gives_the_inline_run(settings):
    scenario = realtime(**settings)
    ours, inline = replay(scenario), measure(scenario)
    np.testing.assert_allclose(ours.rate, inline.rate, rtol=1e-9)
    np.testing.assert_allclose(ours.power, inline.power, rtol=1e-9)
    for key in ("efficiency", "flow_outage", "eae_rate", "bytes_per_update", "hops_per_update", "updates"):
        assert ours.summary[key] == pytest.approx(inline.summary[key], rel=1e-6), key
    assert ours.summary["latency"]["deadline_miss"] == inline.summary["latency"]["deadline_miss"]


def test_a_measured_delay_costs_what_the_same_impairment_does():
    delays = {pair: [3.3] for pair in (("a", "b"), ("a", "c"), ("b", "c"))}
    ours = replay(realtime(algorithm__name="schur"), delays_ms=delays).summary
    theirs = measure(realtime(algorithm__name="schur", impairment__delay_ms=3.3)).summary
    assert ours["eae_rate"] == pytest.approx(theirs["eae_rate"], rel=1e-6)


def test_ticks_computing_and_messages_add_up():
    result = replay(realtime(), work={"c": computing(2)}, delays_ms={("c", None): [1.5], ("a", "c"): [3]})
    times = {
        n["node"]: [n["delivery_ms"], n["compute_ms"], n["wait_ms"]]
        for n in result.summary["latency"]["nodes"]
    }
    assert times == {
        "a": pytest.approx([0, 0, 6.5]),
        "b": pytest.approx([0, 0, 3.5]),
        "c": pytest.approx([1.5, 2, 0]),
    }


def test_nodes_on_one_core_wait_for_each_other_and_past_its_limit_skip_ticks():
    def run(ms, **where):
        return replay(realtime(run__slots=600), work=dict.fromkeys("abc", computing(ms)), **where)

    apart, shared, overloaded = run(2), *(run(ms, hosts=dict.fromkeys("abc", "one")) for ms in (2, 5))
    assert [result.summary["latency"]["max_ms"] for result in (apart, shared)] == pytest.approx([2, 6])
    assert skipped_share(shared.record) == 0
    assert skipped_share(overloaded.record) == pytest.approx(1 - 10 / 15, abs=0.03)


def test_each_message_costs_both_of_its_ends():
    work = {None: Work(loop_ms=0.3, transport_ms=0.1), "a": Work(loop_ms=0.05, transport_ms=0.02)}
    nodes = replay(realtime(), work=work, cores=8).summary["latency"]["nodes"]
    assert [node["delivery_ms"] for node in nodes] == pytest.approx([0.47, 0.7, 1.0])


def test_the_seed_decides_the_draws():
    def error(seed):
        scenario = realtime(run__seed=seed, channel__model="static", run__warmup=0, run__slots=100)
        return replay(scenario, delays_ms={("a", "c"): [1, 5, 30]}).summary["eae_rate"]

    assert error(1) == error(1) != error(2)


def test_a_rule_that_diverges_ends_the_replay():
    scenario = realtime(algorithm__name="constant", algorithm__options={"step": 1e9})
    ours, inline = replay(scenario).summary, measure(scenario).summary
    assert (ours["status"], ours["slots"]) == ("diverged", inline["slots"])
