"""The latency figures on records whose answers are known, and the study's plan and conclusions."""

import json

import numpy as np
import pytest

from coordinator.analysis import latency
from coordinator.analysis.histogram import Histogram
from coordinator.channel import open_channel
from coordinator.model import build_model
from coordinator.record import Record, Recorder
from fadenum.runs import measure
from fadenum.studies.latency.conclusions import conclude
from fadenum.studies.latency.plan import plan
from fadenum.studies.latency.report import write_report
from node_agent.errors import InputError
from tests.support.cluster import line


def test_quantiles_match_numpy_to_three_digits():
    seconds = np.random.default_rng(1).lognormal(-6, 2, 20_000)
    histogram = Histogram()
    for part in np.array_split(seconds, 7):
        histogram.add(part)
    shares = [0, 0.01, 0.5, 0.99, 1]
    assert histogram.quantiles(*shares) == pytest.approx(
        1e3 * np.quantile(seconds, shares, method="inverted_cdf"), rel=5e-3
    )
    assert histogram.durations()["max_ms"] == 1e3 * seconds.max()
    assert Histogram().durations()["p50_ms"] is None


@pytest.mark.parametrize("open_updates", [3, 4096])
def test_the_figures_of_a_record_made_by_hand(tmp_path, monkeypatch, open_updates):
    monkeypatch.setattr(latency, "OPEN_UPDATES", open_updates)
    model = build_model(line(run__clock="realtime", run__slots=220, run__warmup=20, run__update_period=2))
    recorder = Recorder(tmp_path / "record", model)
    recorder.start(model.cold())
    recorder.channel(0, open_channel(model.scenario).take(220))
    recorder.event(100, "c", "lost")
    recorder.event(120, "c", "back")
    for update in range(1, 111):
        for node in range(3):
            if (node == 2 and 50 < update <= 60) or (node, update) == (0, 30) or update == 110:
                continue  # lost, which is no miss; then two skipped ticks, which are
            timing = 1e-3, (node + 1) * 1e-3, 0.5 if update < 10 else 0.0, update in (5, 40)
            recorder.report(node, update, 2 * update - 2, model.cold()[model.owned[node]], timing)
            recorder.commit(2 * update - 2, 1.0)
    recorder.note("round_trips", a=0, b=1, seconds=[0.001, 0.002])
    recorder.note("round_trips", a=1, b=0, seconds=[0.009])
    recorder.note("round_trips", a=2, b=1, seconds=[0.003])
    recorder.note("ticks", late_s=[0.0] * 97 + [0.003] * 2, hub_s=[], skipped=1)
    recorder.commit(220, 2.2)
    recorder.close("degraded")

    found = latency.summarise(Record(tmp_path / "record"), model)
    assert (found["updates"], found["deadline_miss"]) == (100, 0.03)
    assert (found["p50_ms"], found["max_ms"], found["compute"]["p50_ms"]) == pytest.approx((4, 4, 2))
    assert found["slowest_node"]["node"] == "c"
    trips = [(trip["a"], trip["b"], trip["p50_ms"], trip["samples"]) for trip in found["round_trips"]]
    assert trips == [("a", "b", 2, 3), ("b", "c", 3, 1)]
    assert (found["slowest_pair"]["b"], found["ticks"]["late_share"]) == ("c", 0.03)
    assert "The host, not the network" in latency.warnings(found)[1]
    found["round_trips"][0]["min_ms"] = 40
    assert "as well as the network" in latency.warnings(found)[1]


def test_inline_delays_appear_exactly_and_per_hop():
    scenario = line(run__slots=30, run__clock="realtime", impairment__delay_ms=6, impairment__per_hop=True)
    found = measure(scenario).summary["latency"]
    assert [trip["p50_ms"] for trip in found["round_trips"]] == [12, 24, 12]
    assert (found["virtual"], found["deadline_miss"], found["slowest_node"]) == (True, 1, None)


def test_the_study_holds_the_fading_rate_in_seconds_and_the_path():
    runs = plan(line(channel__sojourn_slots=4, run__slot_ms=5), [2.5, 20, 10, 10], seconds=100)
    assert [run.run.update_period * run.run.slot_ms for run in runs] == [20, 10, 2.5]
    first, last = (open_channel(run).take(run.run.slots) for run in (runs[0], runs[-1]))
    assert first.tobytes() == last.tobytes()
    changes = (np.diff(first, axis=0) != 0).any(axis=(1, 2)).sum()
    assert changes == pytest.approx(100 / 0.020, rel=0.06)
    assert 40 <= sum(run.run.slots * run.run.slot_ms for run in plan(line())) / 1e3 <= 60


def test_a_trace_without_times_keeps_its_slot(tmp_path):
    (tmp_path / "snr.csv").write_text("x\n" + "10\n12\n" * 100)
    columns = {"links.a->b.columns": ["x"], "links.b->c.columns": ["x"]}
    trace = line(channel__model="trace", channel__file=str(tmp_path / "snr.csv"), **columns)
    assert {(run.run.slot_ms, run.run.slots) for run in plan(trace)} == {(10, 200)}
    with pytest.raises(InputError, match="whole number of the trace's rows"):
        plan(trace, [5])


@pytest.mark.parametrize(
    ("periods", "seconds", "cause"), [([0.25], 1, "multiple of 0.1 ms"), ([900], 1, "less than two")]
)
def test_a_study_that_cannot_be_made_says_why(periods, seconds, cause):
    with pytest.raises(InputError, match=cause):
        plan(line(), periods, seconds)


def row(period_ms, miss, error, **others):
    pair = {"a": "<b>x</b>", "b": "=1+1", "min_ms": 1, "p50_ms": 2, "p99_ms": 3, "max_ms": 4, "samples": 5}
    times = dict.fromkeys(["p50_ms", "p99_ms", "max_ms", "delivery_ms", "compute_ms", "wait_ms"], 1.0)
    status = "diverged" if error is None else "complete"
    # The path weighs on all periods alike, and each has its own noise.
    noise = np.random.default_rng(period_ms).lognormal(0, 0.1, 10)
    batches = [] if error is None else (error * np.linspace(0.1, 1.9, 10) * noise).tolist()
    return times | {
        **{
            "period_ms": period_ms,
            "deadline_miss": miss,
            "eae_rate": error,
            "outage": error,
            "status": status,
        },
        **{"efficiency": error, "flow_outage": error, "intervals": {}, "eae_rate_batches": batches},
        **{"updates": 1000, "channel_changes": 90, "host_limited": False, "quantiles_ms": [1] * 5},
        **{"slowest_node": None, "slowest_pair": pair, "nodes": [], "round_trips": [pair]},
        **others,
    }


def test_the_study_names_its_two_periods():
    rows = [row(50, 0, 0.3), row(20, 0.02, 0.2), row(10, 0.004, 0.1), row(5, 0.01, 0.05), row(2, 0, None)]
    findings = conclude(plan(line(), [50, 20, 10, 5, 2]), rows)
    assert (findings["min_period_ms"], findings["best_period_ms"], findings["status"]) == (10, 5, "complete")
    assert [text[:8] for text in findings["warnings"]] == ["At 20 ms", "At 2 ms "]


def verdicts(*rows):
    findings = conclude(plan(line(), [row["period_ms"] for row in rows]), list(rows))
    return findings["min_period_ms"], findings["best_period_ms"], " ".join(findings["answer"])


def test_under_one_percent_takes_about_300_updates():
    shortest, _, text = verdicts(row(200, 0, 0.3, updates=9))
    assert shortest is None and "takes 299" in text and "--seconds 67" in text
    assert plan(line(), [200], 67)[0].run.slots * 0.9 / 200 >= 299
    assert verdicts(row(200, 0, 0.3, updates=299))[0] == 200
    assert verdicts(row(20, 0, 0.3), row(10, 0.009, 0.2))[0] == 20
    (usual,) = (run.run for run in plan(line()) if run.run.period_ms == 20)
    assert (usual.slots - usual.warmup) / usual.update_period >= 299


def test_a_period_with_a_lost_node_qualifies_for_nothing():
    lost = row(10, 0, 0.01, status="degraded")
    assert verdicts(row(20, 0, 0.3), lost)[:2] == (20, 20)
    assert verdicts(lost)[:2] == (None, None)


def test_the_best_period_is_neither_noise_nor_one_that_misses_every_deadline():
    overloaded = row(2, 1, 0.061), row(1, 0.998, 0.047)
    _, best, text = verdicts(row(20, 0, 0.18), row(10, 0, 0.1), row(5, 0.1, 0.098), *overloaded)
    assert best == 10 and "At 5 ms the rate error is 0.098, but over 90 channel changes" in text
    assert verdicts(row(20, 0, 4e-13), row(10, 0, 4e-14))[1] == 20
    assert verdicts(*overloaded)[1] is None


@pytest.mark.slow
def test_the_report_says_so_when_no_period_holds_and_keeps_ids_as_text(tmp_path):
    findings = conclude(plan(line(), [20, 10, 5]), [row(20, 0.5, 0.2), row(10, 1, None)])
    assert (findings["min_period_ms"], findings["status"]) == (None, "interrupted")
    (tmp_path / "latency.json").write_text(json.dumps(findings))
    html = write_report(tmp_path).read_text()
    assert "No period met the target" in html
    assert "&lt;b&gt;x" in html and "<b>x" not in html
    assert "'=1+1" in (tmp_path / "figures" / "round_trips.csv").read_text()
    (tmp_path / "latency.json").write_text("{")
    with pytest.raises(InputError, match="not the result of a latency study"):
        write_report(tmp_path)
