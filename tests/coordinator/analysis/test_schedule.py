"""Flows that come and go, and links that are down, on Kelly's line: two links of 1 nat, and three flows."""

import numpy as np
import pytest

import fadenum
from coordinator.model import build_model
from coordinator.scenario.schedule import Schedule
from fadenum.runs import measure
from tests.support.hubs import random_hub
from tests.support.networks import RULES
from tests.support.paths import ROOT
from tests.support.reference import exact_rates

LINE = fadenum.load("kelly-line", {"algorithm.name": "schur", "run.slots": 120, "run.warmup": 0})
LONG, FIRST, SECOND = (flow.id for flow in LINE.flows)
EVENTS = {
    f"flows.{FIRST}.active": [[0, 0.3], [0.9, float("inf")]],
    f"links.{LINE.links[1].id}.down": [[0.6, 0.9]],
}
OPTIMA = np.repeat([[1 / 3, 2 / 3, 2 / 3], [1 / 2, 0, 1 / 2], [0, 0, 0], [1 / 3, 2 / 3, 2 / 3]], 30, axis=0)


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize("rule", RULES)
def test_a_flow_that_has_left_sends_nothing_and_the_metrics_are_of_the_rest(rule, period):
    result = measure(LINE.with_overrides(EVENTS | {"algorithm.name": rule, "run.update_period": period}))
    summary, active = result.summary, OPTIMA > 0
    assert summary["status"] == "complete" and not summary["uncertified"] and summary["settled"] is None
    assert result.optimal_rate == pytest.approx(OPTIMA, abs=1e-5)
    assert not result.rate[~active].any() and not result.delivered_rate[~active].any()
    assert not any(array[60:90, 1].any() for array in (result.gain, result.power, result.capacity))
    assert summary["optimal_utility"] == pytest.approx(np.log(OPTIMA[active]).sum() / 120, abs=1e-4)
    short = result.delivered_rate < 0.99 * result.rate
    assert summary["flow_outage"] == pytest.approx(short[active].mean())
    with np.errstate(all="ignore"):
        logs = np.log(result.delivered_rate / OPTIMA)
    shares = [min(np.exp(row[some].mean()), 1) for row, some in zip(logs, active, strict=True) if some.any()]
    assert summary["efficiency"] == pytest.approx(np.mean(shares), abs=1e-4)


@pytest.mark.parametrize("rule", ["schur", "admm", "central"])
def test_the_rule_settles_after_each_event(rule):
    result = measure(LINE.with_overrides(EVENTS | {"algorithm.name": rule}))
    assert result.rate[29::30] == pytest.approx(OPTIMA[29::30], rel=0.01)
    changes = result.summary["schedule"]
    assert [(c["time_s"], c["kind"]) for c in changes] == [
        (0.3, "stopped"),
        (0.6, "down"),
        (0.9, "started"),
        (0.9, "up"),
    ]
    near = (np.abs(result.rate - OPTIMA) <= 0.05 * OPTIMA).all(axis=1)
    for change in changes:
        assert change["settled_after_slots"] == 1 + near[change["slot"] :].argmax()


def test_a_node_learns_only_of_its_own_flows_and_only_when_it_happens():
    model, gains = build_model(LINE.with_overrides(EVENTS)), np.ones((2, 2, 1))
    before, after = model.conditions(gains, np.array([29, 30]))
    source = model.index[LINE.flows[1].path[0]]
    told = [(a != b).any() for a, b in zip(model.local_gains(before), model.local_gains(after), strict=True)]
    assert np.flatnonzero(told).tolist() == [source]
    later = build_model(LINE.with_overrides(EVENTS | {f"flows.{FIRST}.active": [[0, 0.5]]}))
    assert [model.setup(n, model.cold(), before) for n in range(3)] == [
        later.setup(n, later.cold(), before) for n in range(3)
    ]
    assert (measure(later.scenario).rate[:30] == measure(model.scenario).rate[:30]).all()


@pytest.mark.parametrize("start", ["cold", "optimum"])
def test_at_a_hub_the_optimum_is_that_of_the_network_without_them(start):
    hub = random_hub(4, 11, 2)
    gone = {f"flows.f{n}.active": [[0.2, 1]] for n in range(1, 4)} | {"links.c3->ap.down": [[0, 0.2]]}
    result = measure(
        hub.with_overrides(gone | {"algorithm.name": "schur", "run.slots": 40, "run.start": start})
    )
    tables = hub.tables()
    rest = fadenum.Scenario.from_dict({"links": tables["links"][4:], "flows": tables["flows"][4:]})
    assert result.optimal_rate[0] == pytest.approx([0] * 4 + list(exact_rates(rest)), abs=1e-4)
    assert result.rate[[19, 39]] == pytest.approx(result.optimal_rate[[19, 39]], rel=0.01, abs=1e-3)
    assert not result.summary["uncertified"] and result.summary["residual"] < 1e-8


@pytest.mark.slow
def test_with_no_flow_ever_active_there_is_no_efficiency(tmp_path):
    summary = fadenum.run(
        LINE.with_overrides({"flows.*.active": [], "run.engine": "inline"}), tmp_path
    ).summary
    assert (summary["efficiency"], summary["flow_outage"], summary["eae_rate"]) == (None, None, 0)


def test_spans_may_touch_overlap_and_come_in_any_order():
    spans = [[0.5, 0.6], [0.07, 0.2], [0.2, 0.3], [0.25, 0.28], [0.701, 0.709], [5, 6]]
    schedule = Schedule(LINE.with_overrides({f"flows.{LONG}.active": spans}))
    assert np.flatnonzero(schedule.active(np.arange(120))[:, 0]).tolist() == [*range(7, 30), *range(50, 60)]
    assert [change.slot for change in schedule.changes] == [7, 30, 50, 60]
    assert LINE.with_overrides({"links.*.down": [1, 2]}).links[0].down == ((1, 2),)


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ([[2, 1]], "end after"),
        ([[-1, 1]], "from 0 on"),
        ([[0, 1, 2]], "not a span"),
        (True, "must list"),
        ([[0, float("nan")]], "not a span"),
    ],
)
def test_bad_spans_are_refused(spans, message):
    with pytest.raises(fadenum.InputError, match=f"active: .*{message}"):
        LINE.with_overrides({"flows.*.active": spans})


def test_a_users_problem_is_refused_and_a_users_rule_is_not():
    with pytest.raises(fadenum.InputError, match="need the problem flow-power"):
        LINE.with_overrides(EVENTS | {"problem.name": "mine"})
    fadenum.load_plugin(ROOT / "fadenum" / "examples" / "gossip.py")
    result = measure(LINE.with_overrides(EVENTS | {"algorithm.name": "gossip"}))
    assert result.summary["status"] == "complete" and result.rate[-1].all()


@pytest.mark.slow
def test_the_report_lists_and_times_the_events(tmp_path):
    fadenum.run(LINE.with_overrides(EVENTS | {"run.engine": "inline"}), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert f"flow {FIRST} stopped" in page and "After each of the 4 events" in page
    assert len((tmp_path / "figures" / "events.csv").read_text().splitlines()) == 5
