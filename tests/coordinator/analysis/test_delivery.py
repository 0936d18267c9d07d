"""What is delivered on weak links, in deep fades and while a node is lost."""

import numpy as np
import pytest

import fadenum
from coordinator.engine.inline import run_inline
from coordinator.scenario import Scenario
from fadenum.runs import execute, measure
from tests.support.cluster import configured, line
from tests.support.networks import paper
from tests.support.paths import EXAMPLES


def one_link(snr_db, utility, **settings):
    links, flows = [{"from": "a", "to": "b", "snr_db": snr_db}], [{"path": ["a", "b"], "utility": utility}]
    base = {"algorithm__name": "schur", "run__engine": "inline", "run__start": "optimum"}
    return configured(Scenario.from_dict({"links": links, "flows": flows}), **base | settings)


def floor_is_named(summary):
    return any("floor decides delivered_utility" in warning for warning in summary["warnings"])


def test_a_weak_link_has_flow_outage_where_no_constraint_is_broken_by_a_hundredth():
    result = measure(
        one_link(-25, "log1p", channel__sojourn_slots=10, run__slots=1000, run__update_period=50)
    )
    carried = np.log1p(result.gain * result.power).sum(axis=(1, 2))[100:]
    assert result.summary["outage"] == 0
    assert result.summary["flow_outage"] == pytest.approx(
        np.mean(carried < 0.99 * result.rate[100:, 0]), abs=0.05
    )
    assert result.summary["flow_outage"] > 0.2
    assert not floor_is_named(result.summary)


@pytest.mark.slow
def test_a_floor_that_decides_the_utility_is_named():
    deep = paper(
        **{"run__slots": 300, "flows.*.utility": "alpha", "flows.*.alpha": 2, "channel__model": "clarke"}
    )
    summary = measure(deep).summary
    assert summary["floored"] > 0 and floor_is_named(summary)
    assert 0.3 < summary["efficiency"] < 1


def test_a_floor_that_flatters_true_rates_is_named():
    summary = measure(one_link(-80, "log", channel__model="static", run__slots=5)).summary
    assert summary["delivered_utility"] == pytest.approx(np.log(1e-6))
    assert floor_is_named(summary)


def with_events(scenario, folder, *events):
    def engine(model, recorder, progress):
        for event in events:
            recorder.event(*event)
        return run_inline(model, recorder, progress)

    steady = {"channel__model": "static", "run__slots": 40, "run__warmup": 0, "run__start": "optimum"}
    return execute(configured(scenario, **steady), folder, engine=engine, report=False)


@pytest.mark.parametrize("problem", [{}, {"problem__name": "fading-links"}])
@pytest.mark.parametrize(("node", "cut"), [("a", [0, 1]), ("b", [0, 1, 2]), ("c", [0, 2])])
def test_flows_from_through_or_to_a_lost_node_deliver_nothing_until_it_is_back(tmp_path, problem, node, cut):
    fadenum.load_plugin(EXAMPLES / "fading_links.py")
    result = with_events(line(**problem), tmp_path, (10, node, "lost"), (15, node, "cut"), (20, node, "back"))
    expected = result.rate.copy()
    expected[10:20, cut] = 0
    assert result.delivered_rate == pytest.approx(expected, rel=1e-3, abs=0)
    summary = result.summary
    assert summary["outage"] == summary["outage_by_family"]["lost node"] == 0.25
    assert summary["flow_outage"] == pytest.approx(0.25 * len(cut) / 3)
    assert 0.74 < summary["efficiency"] < 0.9
    assert summary["settled"]


def test_traffic_that_is_not_sent_strains_nothing(tmp_path):
    # From cold the two rates overload the first link, and no step is taken. Either alone fits.
    still = {"algorithm__name": "constant", "algorithm__options": {"step": 1e-12}, "run__slots": 4}

    def engine(model, recorder, progress):
        recorder.event(2, "c", "lost")
        return run_inline(model, recorder, progress)

    result = execute(line(**still, channel__model="static"), tmp_path, engine=engine, report=False)
    assert result.delivered_rate[:, 1] == pytest.approx([0.05, 0.05, 0.1, 0.1])


class Peak(fadenum.Term):
    def value(self, x, gains):
        return -((x[0] - 1) ** 2)

    def gradient(self, x, gains):
        return -2 * (x - 1)

    def hessian(self, x, gains):
        return [[-2]]


class Rateless(fadenum.Problem):
    name = "rateless"

    def describe(self, scenario):
        self.utility(Peak(), [self.variable("x", "a")])


def test_a_problem_without_rates_has_no_efficiency(tmp_path):
    summary = with_events(line(problem__name="rateless"), tmp_path, (30, "a", "lost")).summary
    assert (summary["efficiency"], summary["flow_outage"], summary["intervals"]["efficiency"]) == (None,) * 3
    assert (summary["outage"], summary["settled"]) == (0.25, False)
