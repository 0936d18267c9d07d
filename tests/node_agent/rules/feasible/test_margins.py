"""Margins that hold an outage target."""

import numpy as np
import pytest
from scipy.stats import norm

import fadenum
from coordinator.analysis.summary import _held
from coordinator.scenario import Scenario
from fadenum.runs import measure
from node_agent.numerics.views import copied, vector
from node_agent.rules.feasible.forecast import Forecast
from node_agent.rules.feasible.margins import AdaptiveMargin, OuterLoop
from tests.support.feasibility import breaches
from tests.support.hubs import random_hub, region_of
from tests.support.networks import mixed, paper
from tests.support.traces import traced

TARGET = {"algorithm.outage_target": 0.05, "algorithm.name": "schur"}


def link(**overrides):
    scenario = Scenario.from_dict(
        {
            "links": [{"from": "a", "to": "b", "snr_db": 15}],
            "flows": [{"path": ["a", "b"]}],
            "channel": {"model": "clarke", "doppler_hz": 2},
            "algorithm": {"name": "schur"},
            "run": {"update_period": 2, "engine": "inline"},
        }
    )
    return scenario.with_overrides({key.replace("__", "."): value for key, value in overrides.items()})


def forecast_of(levels):
    """Returns a function for the lowest gains that it expects."""
    forecast = Forecast(copied(levels[0].ravel() ** 2), len(levels[0]))
    for level in levels[1:]:
        forecast.observe(copied(level.ravel() ** 2), 1)

    def lowest(ahead, spreads):
        forecast.find_lowest(ahead, spreads, gains := vector(levels[0].size))
        return np.reshape(gains, levels[0].shape)

    return lowest


@pytest.mark.parametrize("ahead", [1, 3])
def test_a_smooth_fall_is_foreseen(ahead):
    levels = 5 + np.cos(0.2 * np.arange(418 + ahead))[:, None, None]
    foreseen = np.sqrt(forecast_of(levels[:-ahead])(ahead, 0.0))
    fall = levels[-ahead - 1] - levels[-1]
    assert fall > 0.1 and abs(foreseen - levels[-1]) < 0.02 * fall


def test_noise_is_averaged_and_its_spread_is_learnt():
    levels = 5 + 0.2 * np.random.default_rng(1).normal(size=(500, 1, 40))
    forecast = forecast_of(levels)
    centre, low = (np.sqrt(forecast(1, spreads)) for spreads in (0, 1))
    assert centre.std() < 0.25 * levels[-1].std()
    assert (centre - low).mean() == pytest.approx(0.2, rel=0.1)


def test_a_link_that_was_down_is_not_taken_to_have_faded():
    gains = np.array([[[4.0], [0.0]]] * 3 + [[[0.0], [9.0]]] * 3 + [[[4.0], [9.0]]])
    assert forecast_of(np.sqrt(gains))(1, 3.0) == pytest.approx(gains[-1])


@pytest.mark.parametrize("aim", [0.1, 0.01, 0.001])
@pytest.mark.parametrize("law", ["normal", "heavy"])
def test_the_loop_meets_its_aim_whatever_the_errors(aim, law):
    rng = np.random.default_rng(2)
    errors = rng.normal(size=60_000) if law == "normal" else 2 * rng.standard_t(3, size=60_000)
    loop, failures, margins = OuterLoop(aim, 0.5), [], []
    for error in errors.tolist():
        failures.append(error > loop.spreads)
        margins.append(loop.spreads)
        loop.adapt(failures[-1], 1.0)
    assert np.mean(failures[20_000:]) == pytest.approx(aim, rel=0.2)
    if law == "normal":
        assert np.median(margins[20_000:]) == pytest.approx(norm.isf(aim), abs=0.2)


@pytest.mark.parametrize(("took_s", "age", "ahead"), [(0.0, 0, 0.5), (0.004, 0, 1.0), (0.012, 1, 2.5)])
def test_the_plan_looks_as_far_ahead_as_the_measured_delay_asks(took_s, age, ahead):
    def gains(update):
        return [(300.0 - update) ** 2]

    spec, planned = {"db": 0, "target": 0.1, "period": 2, "slot_s": 0.01}, vector(1)
    margin = AdaptiveMargin(spec, 0.1, copied(gains(1)), 1, 1, False)
    for update in range(1, 201):
        margin.plan(update, copied([*gains(update), 0.0, 0.0, update]), took_s, age, planned)
    assert 100 - np.sqrt(planned[0]) == pytest.approx(ahead, rel=0.1)


def test_a_new_offer_fits_beside_the_other_links_old_one():
    rng = np.random.default_rng(3)
    snr, capacity = 10 ** rng.uniform(-1, 2, (2, 500, 2)), rng.uniform(0, 4, (2, 500, 2))
    cut = np.empty((500, 2))
    for case in range(500):
        regions = [region_of(snr[age, case], capacity[age, case]) for age in (0, 1)]
        for age, region in enumerate(regions):
            region.fit()
            capacity[age, case] = region.carried
        regions[0].fit_beside(regions[1])
        cut[case] = regions[0].carried
    new, old = np.array((snr[0], capacity[0])), np.array((snr[1], capacity[1]))
    over = [
        np.array([c[:, fresh] + old[1, :, 1 - fresh] - np.log1p(new[0, :, fresh] + old[0, :, 1 - fresh])])
        for c in (new[1], cut)
        for fresh in (0, 1)
    ]
    assert np.max(over[:2]) > 0.5 and np.max(over[2:]) < 1e-12
    assert new[1] - cut == pytest.approx(np.maximum(np.vstack(over[:2]).T, 0), abs=1e-12)


@pytest.mark.parametrize(("clock", "felt_in"), [("lockstep", [80]), ("realtime", [80, 81])])
def test_a_future_gain_changes_nothing_that_a_node_does_now(tmp_path, clock, felt_in):
    snr_db = 12 + np.random.default_rng(4).normal(size=(90, 2)).cumsum(axis=0) / 2
    settings = TARGET | {
        "run": {"slots": 90, "update_period": 2, "clock": clock, "engine": "inline"},
        "channel.estimation_error_db": 0.5,
        "impairment": {"loss": 0.1, "delay_ms": 3},
        "flows": [{"path": [0, 1, 2]}, {"path": [1, 2]}],
    }

    def trajectory(first_changed):
        table = snr_db - 9 * (np.arange(90) >= first_changed)[:, None]
        text = "a,b\n" + "".join(f"{a:.3f},{b:.3f}\n" for a, b in table)
        result = measure(traced(tmp_path, text, "a", "b").with_overrides(settings))
        return np.concatenate([window.y for window in result.windows()])

    # Slot 79 lies within the period of the update in slot 78, so the next is the first that may know of it.
    differs = (trajectory(79) != trajectory(90)).any(axis=1)
    assert differs.argmax() in felt_in


def test_a_fixed_margin_plans_for_so_much_less_gain():
    result = measure(link(channel__model="static", run__slots=40, algorithm__margin_db=5))
    assert result.rate[-1] == pytest.approx(np.log1p(10.0), rel=1e-3)
    assert result.summary["settled"] is None and not result.summary["warnings"]


def test_a_steady_channel_gets_no_margin():
    summary = measure(mixed(slots=50).with_overrides(TARGET | {"channel.model": "static"})).summary
    assert summary["settled"] and summary["flow_outage"] == 0


@pytest.mark.slow
def test_a_target_is_held_through_loss_and_estimation_error():
    hard = {"channel.estimation_error_db": 1, "impairment.loss": 0.1, "run.slots": 1200}
    plain = measure(link(algorithm__feasible=True).with_overrides(hard | {"run.slots": 150})).summary
    summary = measure(link().with_overrides(hard | TARGET)).summary
    assert plain["flow_outage"] > 0.3 and 0.02 < summary["flow_outage"] < 0.05
    assert summary["efficiency"] > 0.7 and summary["outage_target"] == 0.05
    assert summary["target_held"] is not False and not summary["warnings"]


def test_a_target_that_is_not_held_is_said_to_be_missed():
    jumps = link(channel={"sojourn_slots": 8}, run__update_period=3, run__slots=120, run__warmup=0)
    summary = measure(jumps.with_overrides({"algorithm.outage_target": "0.01%"})).summary
    assert summary["flow_outage"] > 0.01 and not summary["target_held"]
    assert any("target of 0.01% was not held" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("outage", "margin", "held"),
    [(0.007, 0.002, True), (0.009, 0.002, None), (0.011, 0.002, None), (0.02, 0.005, False), (0, None, None)],
)
def test_the_verdict_takes_the_whole_interval(outage, margin, held):
    assert _held(0.01, {"flow_outage": outage, "intervals": {"flow_outage": margin}}) is held


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"algorithm__outage_target": 5}, 'write 0.05 or "5%"'),
        ({"algorithm__outage_target": 0}, "algorithm.outage_target"),
        ({"algorithm__outage_target": "few%"}, "algorithm.outage_target"),
        ({"algorithm__outage_target": 0.1, "algorithm__margin_db": 1}, "margin_db must be 0"),
        (
            {"algorithm__outage_target": 0.1, "problem__name": "fading-links"},
            "outage_target needs the problem",
        ),
        ({"channel__estimation_error_db": -1}, "channel.estimation_error_db"),
    ],
)
def test_a_wrong_setting_is_named(settings, named):
    with pytest.raises(fadenum.InputError, match=named):
        paper(**settings)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("rule", "network"), [("schur", "hub"), ("pdsga", "extreme"), ("admm", "events"), ("central", "events")]
)
def test_any_rule_keeps_sending_within_its_budgets_under_a_target(rule, network):
    events = {"flows.x.active": [[0.1, 0.3]], "links.a->c.down": [[0, 0.2]]}
    scenario = {
        "hub": lambda: random_hub(2, 11, 1),
        "extreme": lambda: mixed().with_overrides({"links.a->b.snr_db": -40, "links.c->d.snr_db": 60}),
        "events": lambda: mixed().with_overrides(events),
    }[network]()
    settings = {
        "channel": {"model": "clarke", "doppler_hz": 1, "estimation_error_db": 0.5},
        "algorithm": {"name": rule, "outage_target": 0.1},
        "run": {"slots": 40, "clock": "realtime", "start": "optimum"},
        "impairment": {"loss": 0.05, "delay_ms": 1, "jitter_ms": 1},
    }
    result = measure(scenario.with_overrides(settings))
    budgets = breaches(result.scenario, result.gain, result.power, result.capacity, result.rate)[2]
    assert result.summary["status"] == "complete" and budgets.max() < 1e-9
    assert result.summary["efficiency"] > 0.25
