"""Receivers without a price for each subset: their optimum, their region and their rules."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fadenum
from coordinator.analysis.optimum import Optima
from coordinator.channel import open_channel
from coordinator.model import build_model, flowpower
from coordinator.model.optimum import rate_bias
from coordinator.scenario import Scenario
from fadenum.runs import measure
from tests.support.hubs import mesh_with_hubs, random_hub, region_of, updates_at
from tests.support.matrices import is_price
from tests.support.paths import ROOT
from tests.support.reference import exact_rates, mean_gains, rates_by_cutting_planes


def optimum(scenario):
    answer = fadenum.solve(scenario)
    assert not answer["warnings"]
    return np.array(list(answer["rates"].values()))


def equal_clients(clients, subbands, snr_db=10, **tables):
    links = [{"from": f"c{n}", "to": "ap", "snr_db": snr_db} for n in range(clients)]
    flows = [{"path": [f"c{n}", "ap"], "utility": "log"} for n in range(clients)]
    return Scenario.from_dict({"subbands": subbands, "links": links, "flows": flows} | tables)


@pytest.mark.parametrize("as_hub", [False, True])
@pytest.mark.parametrize(("seed", "clients", "subbands"), [(1, 2, 1), (2, 5, 3), (3, 8, 2), (4, 3, 16)])
def test_the_optimum_is_that_with_every_subset_written_out(monkeypatch, as_hub, seed, clients, subbands):
    if as_hub:
        monkeypatch.setattr(flowpower, "most_with_subsets", lambda subbands: 0)
    scenario = random_hub(seed, clients, subbands)
    assert bool(build_model(scenario).hubs) == as_hub
    assert rate_bias(exact_rates(scenario), optimum(scenario)) < 1e-3


@pytest.mark.parametrize("scenario", [random_hub(0), mesh_with_hubs(0)], ids=["hub", "mesh"])
def test_the_optimum_is_that_of_cutting_planes(scenario):
    assert rate_bias(rates_by_cutting_planes(scenario), optimum(scenario)) < 1e-3


@pytest.mark.parametrize(
    ("clients", "subbands", "snr_db"), [(64, 256, 10), (128, 1, 60), (11, 3, -40), (1, 600, 0)]
)
def test_equal_clients_share_the_sum_capacity(clients, subbands, snr_db):
    each = subbands * np.log1p(clients * 10 ** (snr_db / 10)) / clients
    assert optimum(equal_clients(clients, subbands, snr_db)) == pytest.approx(each, rel=1e-5)


def test_a_backoff_is_a_margin_on_a_hubs_gains():
    power, backoff = 1 - 0.1, 0.1
    each = np.log1p(12 * 10 * power * np.exp(-backoff)) / 12 - backoff
    assert optimum(equal_clients(12, 1, algorithm={"backoff": backoff})) == pytest.approx(each, rel=1e-5)


def subsets(links):
    return [list(some) for size in range(1, links + 1) for some in combinations(range(links), size)]


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 7))
def test_sorting_finds_what_all_subsets_show(seed, links):
    rng = np.random.default_rng(seed)
    snr, capacity = 10 ** rng.uniform(-4, 3, links), rng.exponential(0.7, links)
    snr, capacity = (values * (rng.random(links) < 0.8) for values in (snr, capacity))
    sets = [(some, np.log1p(snr[some].sum()), capacity[some].sum()) for some in subsets(links)]
    worst = min(0, *(limit - used for _, limit, used in sets))
    region = region_of(snr, capacity)
    assert min(region.least_room(), 0) == pytest.approx(worst)
    ratios = [min([1, *(f / c for some, f, c in sets if link in some and c)]) for link in range(links)]
    region.fit()
    assert np.array(region.carried) == pytest.approx(capacity * ratios)


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "updates"), [("schur", 15), ("central", 30), ("admm", 80), ("pdsga", 400)])
def test_each_rule_brings_every_flow_to_the_optimum(rule, updates):
    scenario = random_hub(0, 12, 2)
    assert rate_bias(updates_at(scenario, rule, updates), optimum(scenario)) < 0.01


@pytest.mark.parametrize("ridge", [{}, {"algorithm.regularization": 1e-5}])
def test_the_whole_error_vanishes_though_the_subsets_have_no_place(ridge):
    settings = {"algorithm.name": "schur", "run.slots": 40, "run.warmup": 35}
    result = measure(random_hub(3, 12, 2).with_overrides(settings | ridge))
    assert result.model.size == 3 * 12 * 2 + 3 * 12
    assert result.summary["eae"] < 1e-3 and result.summary["outage"] == 0 and not result.summary["warnings"]


def test_a_set_epsilon_has_its_saddle_point_on_a_mesh():
    model = build_model(mesh_with_hubs(0, 11, 1).with_overrides({"algorithm.regularization": 1e-5}))
    assert model.optimum(mean_gains(model.scenario)).residual < 1e-8
    links, flows = len(model.scenario.links), len(model.scenario.flows)
    assert (~is_price(model)).sum() == 2 * links + flows


def test_outage_and_delivery_are_those_of_all_subsets():
    fading = {"channel.model": "clarke", "algorithm.name": "schur", "run.update_period": 3}
    result = measure(random_hub(1, 11, 1).with_overrides(fading | {"run.slots": 30, "run.warmup": 0}))
    member = np.array([np.isin(range(11), some) for some in subsets(11)])
    power, capacity, gain = result.power[..., 0], result.capacity[..., 0], result.gain[..., 0]
    broken = (capacity @ member.T - np.log1p((gain * power) @ member.T) > 0.01).any(axis=1)
    assert 0 < broken.mean() == pytest.approx(result.summary["outage_by_family"]["capacity"])
    with np.errstate(all="ignore"):
        ratios = np.log1p((gain * np.minimum(power, 1)) @ member.T) / (capacity @ member.T)
    fit = np.nanmin(np.where(member, ratios[..., None], 1), axis=1).clip(max=1)
    assert result.delivered_rate == pytest.approx(np.minimum(result.rate, capacity * fit))


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-40, 10, 60])
def test_every_slot_of_a_fading_path_is_certified_and_feasible(snr_db):
    scenario = equal_clients(12, 3, snr_db, channel={"model": "clarke", "doppler_hz": 20})
    model, path = build_model(scenario), open_channel(scenario).take(12)
    targets = Optima().get(model, 0, path)
    assert targets.error.max() <= 1e-6 and targets.residual.max() < 1e-8
    delivered = model.deliver(targets.exact, path)[:, model.rates]
    assert delivered == pytest.approx(targets.exact[:, model.rates], rel=1e-4)


@pytest.mark.parametrize("rule", ["constant", "dual", "diagonal"])
def test_the_first_order_baselines_say_that_they_keep_their_limit(rule):
    with pytest.raises(
        fadenum.InputError, match=rf"'{rule}' needs a price for every subset.*10.*'ap'.*schur"
    ):
        fadenum.check(equal_clients(11, 1, algorithm={"name": rule}))


@pytest.mark.slow
def test_a_users_rule_works_at_a_hub():
    fadenum.load_plugin(ROOT / "fadenum" / "examples" / "cautious.py")
    scenario = random_hub(0, 11, 1)
    assert rate_bias(updates_at(scenario, "cautious", 700), optimum(scenario)) < 0.01


@pytest.mark.slow
def test_schur_delivers_what_it_sends_among_very_strong_links():
    tables = {"channel": {"model": "clarke", "doppler_hz": 1}, "run": {"slots": 16, "warmup": 8}}
    summary = measure(equal_clients(16, 4, 55, algorithm={"name": "schur"}, **tables)).summary
    assert summary["efficiency"] > 0.995 and summary["flow_outage"] < 0.02 and not summary["uncertified"]


def test_a_wide_band_gives_the_rates_of_cvxpy_under_schur():
    scenario = random_hub(5, 4, 32)
    assert rate_bias(updates_at(scenario, "schur", 15), exact_rates(scenario, mean_gains(scenario))) < 0.005
