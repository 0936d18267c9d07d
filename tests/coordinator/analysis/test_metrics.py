"""The summary's figures, worked out again slot by slot from the exported arrays."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import brentq

import fadenum
from coordinator.analysis.tracking import Metrics
from coordinator.record import replay
from fadenum.runs import measure
from tests.support.networks import mixed, paper


def one_slot(scenario, gain, power, capacity, rate):
    """Which families are broken, and the rates that the network can carry."""
    links, broken = scenario.links, set()
    sent, carried, delivered = power.copy(), capacity.copy(), rate.copy()
    for node in scenario.nodes:
        out = [n for n, link in enumerate(links) if link.source == node.id]
        if (power[out].sum() / node.power - 1) * power[out].size > 0.01:
            broken.add("power")
        sent[out] *= min(1, node.power / max(power[out].sum(), 1e-300))
    for node in scenario.nodes:
        incoming = [n for n, link in enumerate(links) if link.target == node.id]
        for subset in (list(s) for size in range(1, 9) for s in combinations(incoming, size)):
            load = capacity[subset].sum(axis=0)
            if (load - np.log1p((gain * power)[subset].sum(axis=0)) > 0.01).any():
                broken.add("capacity")
            ratio = np.log1p((gain * sent)[subset].sum(axis=0)) / np.maximum(load, 1e-300)
            carried[subset] = np.minimum(carried[subset], capacity[subset] * np.minimum(ratio, 1))
    for n, link in enumerate(links):
        flows = [
            s for s, flow in enumerate(scenario.flows) if (link.source, link.target) in pairwise(flow.path)
        ]
        if rate[flows].sum() - capacity[n].sum() > 0.01:
            broken.add("flow")
        if rate[flows].sum():
            delivered[flows] = np.minimum(
                delivered[flows], rate[flows] * carried[n].sum() / rate[flows].sum()
            )
    return broken, delivered


def utility(rates):
    x, y, z = np.transpose(rates)
    return np.mean(3 * np.log(x) - 1 / y + 2 * np.log1p(z))


@pytest.fixture(scope="module")
def result():
    return measure(mixed(7.0, update_period=2, warmup=37))


def test_errors(result):
    rate_errors = np.linalg.norm(result.rate - result.optimal_rate, axis=1)[37:]
    y = np.vstack([slots.y for slots in result.windows()])
    optimum = np.vstack([slots.targets.saddle for slots in result.windows()])
    errors = np.linalg.norm(y - optimum, axis=1)[37:]
    delta = np.linalg.norm(np.diff(optimum, axis=0), axis=1).max()
    expected = {
        "eae_rate": rate_errors.mean(),
        "mse_rate": np.mean(rate_errors**2),
        "eae": errors.mean(),
        "mse": np.mean(errors**2),
        "delta": delta,
        "region_exit": np.mean(errors > delta),
        "slots": 300,
        "updates": 150,
    }
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected)


def test_outage_and_utility(result):
    rows = zip(result.gain, result.power, result.capacity, result.rate, strict=True)
    broken, delivered = zip(*[one_slot(result.scenario, *row) for row in rows][37:], strict=True)
    summary = result.summary
    assert 0.2 < summary["outage"] == pytest.approx(np.mean([bool(b) for b in broken]))
    assert summary["outage_by_family"] == pytest.approx(
        {family: np.mean([family in b for b in broken]) for family in ("flow", "capacity", "power")}
    )
    assert summary["delivered_utility"] == pytest.approx(utility(np.maximum(delivered, 1e-6)))
    assert summary["requested_utility"] == pytest.approx(utility(result.rate[37:]))
    assert summary["optimal_utility"] == pytest.approx(utility(result.optimal_rate[37:]))
    assert summary["delivered_utility"] < summary["optimal_utility"]


def test_efficiency_flow_outage_and_delivered_rates_follow_from_an_export(result, tmp_path):
    fadenum.export(result, tmp_path / "run.npz")
    saved = dict(np.load(tmp_path / "run.npz"))
    rows = zip(*(saved[name] for name in ("gain", "power", "capacity", "rate")), strict=True)
    delivered = np.array([one_slot(result.scenario, *row)[1] for row in rows])
    assert saved["delivered_rate"] == pytest.approx(delivered, rel=1e-12)

    def share(got, best):
        return min(1, brentq(lambda rho: utility(rho * best) - utility(got), 1e-9, 9)) if got[:2].all() else 0

    shares = [*map(share, delivered[37:], saved["optimal_rate"][37:])]
    assert 0.5 < result.summary["efficiency"] == pytest.approx(np.mean(shares), rel=1e-9)
    assert (
        0.05
        < result.summary["flow_outage"]
        == pytest.approx(np.mean((delivered < 0.99 * saved["rate"])[37:]))
    )


def test_time_within_a_slot_counts_as_finer_slots_do(tmp_path):
    """Delays of whole milliseconds, in slots of 10 ms and of 1 ms, on one channel."""
    np.savetxt(tmp_path / "gains.csv", np.random.default_rng(1).uniform(0, 15, (40, 10)), delimiter=",")
    rows = (tmp_path / "gains.csv").read_text().splitlines()
    names = [f"g{n}" for n in range(10)]
    summaries = []
    for parts in (1, 10):
        (tmp_path / "gains.csv").write_text("\n".join([",".join(names), *np.repeat(rows, parts)]))
        run = {"slots": 40 * parts, "warmup": 4 * parts, "update_period": parts, "slot_ms": 10 / parts}
        pairs = [{"between": list(pair), "delay_ms": ms} for pair, ms in (("ab", 1), ("cd", 7), ("bd", 13))]
        settings = {
            "channel": {"model": "trace", "file": str(tmp_path / "gains.csv")},
            "impairment": {"delay_ms": 4, "loss": 0.1, "pairs": pairs},
            "run.clock": "realtime",
        }
        scenario = mixed(**run).model_dump(by_alias=True, exclude_none=True)
        for number, link in enumerate(scenario["links"]):
            link["columns"] = names[2 * number : 2 * number + 2]
        summaries.append(measure(fadenum.Scenario.from_dict(scenario).with_overrides(settings)).summary)
    coarse, fine = summaries
    for key in Metrics.__annotations__.keys() - {"intervals"}:
        assert coarse[key] == pytest.approx(fine[key], rel=1e-6), key


def test_an_allocation_holds_between_updates_while_the_channel_moves(result):
    assert np.array_equal(result.rate[0::2], result.rate[1::2])
    assert not np.array_equal(result.gain[0::2], result.gain[1::2])
    assert np.array_equal(result.gain, measure(mixed(7.0)).gain)


def test_the_length_of_a_window_changes_no_figure(result, monkeypatch):
    monkeypatch.setattr(replay, "WINDOW_NUMBERS", 7 * result.model.size)
    again = measure(result.scenario).summary
    for key in ("eae", "mse_rate", "outage", "delivered_utility", "delta", "region_exit", "channel_changes"):
        assert again[key] == pytest.approx(result.summary[key], rel=1e-12)


@pytest.mark.slow
def test_a_backoff_lowers_outage_but_not_the_target():
    plain, careful = (measure(paper(run__slots=500, algorithm__backoff=k)).summary for k in (0, 0.2))
    assert careful["optimal_utility"] == plain["optimal_utility"]
    assert careful["outage"] < plain["outage"]
    assert careful["delivered_utility"] < plain["delivered_utility"]


def test_overhead_counts_messages_and_their_hops():
    summary = measure(paper(run__slots=10)).summary
    # Of the 13 pairs of peers, 8 are adjacent, four are two hops apart, and 1 and 6 are three.
    assert (summary["messages_per_update"], summary["hops_per_update"]) == (26, 2 * (8 + 4 * 2 + 3))
