"""Advice on clusters that exist only on paper. tests/processes/test_advice.py has real ones."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import fadenum
from coordinator.scenario import save
from coordinator.scenario.sections import Impairment
from fadenum.cli import cli
from fadenum.studies.advise import race
from fadenum.studies.advise.conclusions import agree
from fadenum.studies.advise.layout import lay_out
from fadenum.studies.advise.replays import Choice
from fadenum.studies.advise.request import make_request
from fadenum.studies.advise.run import Workers, advise
from fadenum.studies.common.cells import PROBES
from fadenum.studies.common.measured import cover, load_measurement, save_measurement
from fadenum.studies.common.results import Group
from fadenum.studies.rebuild import rebuild
from tests.support.measurements import cluster, computing
from tests.support.paths import ROOT
from tests.support.studies import line, read_csv, relay

RULES = ("constant", "pdsga", "schur")
SCENARIO = relay(channel__sojourn_slots=15)


@pytest.fixture
def ask(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(race, "ENOUGH_SEEDS", 3)
    monkeypatch.setattr(race, "MOST_SEEDS", 3)

    def ask(measurement, periods_ms, scenario=SCENARIO, rules=RULES, outage=None, seconds=1.5):
        request = make_request(scenario, rules, outage, periods_ms, seconds, budget_s=1e6)
        workers = Workers(None, None, 120)
        return advise(request, measurement, None, False, workers, tmp_path, lambda *_, **__: None, [])

    return ask


@pytest.mark.slow
def test_the_race_finds_what_trying_everything_does_with_fewer_runs(ask, tmp_path):
    measurement = cluster(SCENARIO, RULES, work={"b": computing(12)})
    advice = ask(measurement, (100, 50, 20, 10))
    assert advice["shortest_ms"] == dict.fromkeys(RULES, pytest.approx(12 / 0.85))
    tried = read_csv(tmp_path / "replays.csv")
    assert min(float(row["period_ms"]) for row in tried) == 20 and len(tried) < 3 * 3 * 3

    advised = fadenum.load(tmp_path / "advised", {"run.seed": 1, "run.slots": 1500, "run.warmup": 150})
    vary = {"algorithm.name": RULES, "run.update_period": [100, 50, 20]}
    best = max(fadenum.sweep(advised, vary, 3, measured=tmp_path).means, key=lambda row: row["efficiency"])
    assert (advice["algorithm"], advice["period_ms"]) == (best["algorithm.name"], best["run.update_period"])
    assert advice["long_run"]["efficiency"] == best["efficiency"]
    assert advice["long_run"]["bytes_per_s"] == pytest.approx(50 * best["bytes_per_update"])

    loss = advice["loss"]
    assert loss["total"] == pytest.approx(1 - best["efficiency"])
    assert loss["latency"] + loss["period"] + loss["rule"] == pytest.approx(loss["total"])
    assert loss["latency"] > 0 and loss["period"] > 0
    assert [(i["name"], i["period_ms"]) for i in advice["improvements"]] == [("'b'", 10)]
    assert (advice["status"], advice["confirmed"], advice["agrees"]) == ("unconfirmed", None, None)


@pytest.mark.slow
def test_a_slow_cable_is_named_as_text(ask, tmp_path):
    ids = ["<b>x</b>", "=1+1", "c"]
    scenario = line(ids, channel={"sojourn_slots": 15})
    hosts = {ids[0]: "<i>left", ids[1]: "right", "c": "right", None: "right"}
    delays = {(ids[0], other): [19, 20, 21] for other in (*ids[1:], None)}
    measurement = cluster(scenario, ["schur"], {"c": computing(0.5)}, delays, hosts)
    advice = ask(measurement, (50, 20), scenario, ["schur"])
    first = advice["improvements"][0]
    assert (first["name"], first["delay_ms"]) == ("the cable between '<i>left' and 'right'", 20)
    assert sorted(map(tuple, first["pairs"]), key=str) == sorted(delays, key=str)
    assert advice["answer"][-1].startswith("Improve the cable between '<i>left' and 'right' first")
    html = rebuild(tmp_path).read_text()
    assert "&lt;i&gt;left" in html and "<i>" not in html and "<b>" not in html


@pytest.mark.slow
def test_an_impaired_pair_is_named_and_without_latency_none_is_blamed(ask):
    impaired = SCENARIO.with_overrides({"impairment.pairs": [{"between": ["a", "b"], "delay_ms": 15}]})
    slow, quick = (ask(cluster(SCENARIO, ["schur"]), [50], each, ["schur"]) for each in (impaired, SCENARIO))
    assert slow["improvements"][0]["pairs"] == [["a", "b"]]
    assert slow["loss"]["latency"] > 0 == pytest.approx(quick["loss"]["latency"], abs=1e-9)
    assert slow["loss"]["period"] == pytest.approx(quick["loss"]["period"])
    assert quick["answer"][-1].startswith("No quicker link or machine")


@pytest.mark.slow
def test_holding_the_target_comes_before_efficiency(ask):
    scenario = relay(channel__model="clarke", channel__doppler_hz=0.5)
    advice = ask(cluster(scenario, ["schur with an outage target"]), (400, 40), scenario, ["schur"], 0.1, 4)
    assert (advice["period_ms"], advice["slot_ms"], advice["target_held"]) == (40, 10, True)
    assert advice["long_run"]["flow_outage"] <= 0.1 and "target of 10%" in " ".join(advice["answer"])


def test_the_loss_to_the_period_is_that_of_holding_the_optimum(monkeypatch):
    monkeypatch.setattr("coordinator.record.replay.WINDOW_NUMBERS", 50)  # ticks then lie in earlier windows
    run = {"slots": 400, "warmup": 30, "update_period": 17, "engine": "inline"}
    result = fadenum.run(line("ab", channel={"sojourn_slots": 10}, run=run))
    # One link at full power: it carries the lesser of the held rate and its capacity.
    capacity = np.log1p(result.gain[:, 0, 0])
    held = capacity[np.arange(400) // 17 * 17]
    expected = (np.minimum(held, capacity) / capacity)[30:].mean()
    assert PROBES["held"](result)["held_efficiency"] == pytest.approx(expected, rel=1e-5)


def test_the_periods_follow_from_the_cores():
    def periods(ms, scenario=SCENARIO):
        measurement = cluster(scenario, work={"a": computing(ms)})
        layout = lay_out(make_request(scenario, ["pdsga"], seconds=30), measurement, 2)
        return layout.periods_ms["pdsga"], layout.slot_ms

    assert periods(12) == ([200, 100, 50, 20, 15], 1)
    assert periods(300) == ([2000, 1000, 500, 400], 10)
    assert periods(16, relay(channel__model="clarke")) == ([200, 100, 50, 20], 5)


def test_slow_fading_gets_long_replays_and_so_long_periods():
    scenario = relay(channel__sojourn_slots=1e5)  # a change every 1,000 s
    layout = lay_out(
        make_request(scenario, ["pdsga"], budget_s=1), cluster(scenario, work={"a": computing(8)}), 2
    )
    assert layout.seconds >= 5000 and min(layout.periods_ms["pdsga"]) >= layout.least_ms > 100


def test_a_rule_that_was_not_measured_is_estimated_at_each_nodes_speed():
    slow, quick = computing(100), computing(10)
    measurement = cluster(SCENARIO, work={"b": slow, "c": quick})
    covered = cover(measurement, [SCENARIO, relay(algorithm__name="schur", algorithm__feasible=True)])
    assert covered.estimated == ("schur with algorithm.feasible",) and covered.work["pdsga"][1] == slow
    _, b, c, _ = (work.update_ms for work in covered.work[covered.estimated[0]])
    assert b > 2 * c > 0 and b > 100


def test_two_seeds_that_agree_on_a_small_lead_drop_nobody():
    def entrant(*losses):
        runs = [
            {"seed": n, "status": "complete", "figures": {"efficiency": 1 - x}} for n, x in enumerate(losses)
        ]
        return race.Entrant(Choice("rule", 10), Group({}, runs))

    leader = entrant(0.01, 0.03, 0.02, 0.05)
    assert not entrant(0.011, 0.033).loses_more(leader)
    assert entrant(0.03, 0.07).loses_more(leader) and entrant(0.012, 0.036, 0.024, 0.06).loses_more(leader)


def test_a_replay_agrees_within_a_fifth_of_the_loss_and_the_outage():
    def agrees(efficiency, outage):
        return agree(
            {"efficiency": efficiency, "flow_outage": outage}, {"efficiency": 0.99, "flow_outage": 0.1}
        )

    assert agrees(0.9915, 0.115) and not agrees(0.9925, 0.1) and not agrees(0.99, 0.07)


@pytest.mark.slow
def test_a_sweep_takes_the_measured_impairment_and_resumes_only_on_the_same_measurement(pool, tmp_path):
    measured, out = tmp_path / "measured", tmp_path / "sweep"
    measurement = cluster(SCENARIO).model_copy(update={"impairment": Impairment(delay_ms=25)})
    save_measurement(measured, measurement)
    vary = {"algorithm.name": ["pdsga", "admm"]}
    swept = fadenum.sweep(SCENARIO, vary, 1, out, measured=measured)
    plain = fadenum.run(SCENARIO.with_overrides({"impairment.delay_ms": 25, "run.clock": "realtime"}))
    assert swept.rows[0]["efficiency"] == pytest.approx(plain.summary["efficiency"])
    assert "[impairment]" in swept.warnings()[0] and "did not run admm" in swept.warnings()[1]
    pool.calls.clear()
    fadenum.sweep(SCENARIO, vary, 1, out, measured=measured)
    assert pool.calls == []
    save_measurement(measured, cluster(SCENARIO, work={"a": computing(1)}))
    with pytest.raises(fadenum.InputError, match="never overwritten"):
        fadenum.sweep(SCENARIO, vary, 1, out, measured=measured)


def test_a_latency_study_of_the_first_release_can_be_replayed(pool):
    folder = ROOT / "tests/releases/0.1.0/latency"
    study, measurement = json.loads((folder / "latency.json").read_text()), load_measurement(folder)
    scenario = fadenum.load(folder / "periods/50ms")
    swept = fadenum.sweep(scenario, seeds=1, measured=folder)
    assert swept.statuses == {"complete": 1} and "told no CPU times" in swept.warnings()[0]
    [work] = measurement.work.values()
    assert np.mean([each.update_ms for each in work[:-1]]) == pytest.approx(
        study["periods"][0]["compute_ms"], rel=0.2
    )


@pytest.mark.parametrize(
    ("arguments", "damage", "cause"),
    [
        ("--outage 5", None, "between 0 and 1"),
        ("--outage lots", None, "such as 0.05 or 5%"),
        ("--rules pdsga,shur", None, "did you mean 'schur'"),
        ("--periods 10,x", None, "--periods must be"),
        ("--periods 500 --seconds 0.5", None, "less than two periods"),
        ("--budget 0", None, "--budget must be"),
        ("--jobs 0", None, "at least 1"),
        ("--from nowhere", None, "no such folder"),
        ("--from .", None, "has no measurement.json"),
        ("paper --from measured", None, "measure this scenario's own cluster"),
        ("--from measured --set subbands=2", None, "subbands: 2"),
        ("--from measured", lambda text: text[:50], "cannot be read"),
        ("--from measured", lambda text: text.replace('"format":1', '"format":2'), "Upgrade"),
        ("--from measured", lambda text: text.replace('"cores":1', '"cores":0'), "cores: must be at least 1"),
        ("--from measured", lambda text: text.replace('"b":-1', '"b":7'), "must join the processes"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, monkeypatch, arguments, damage, cause):
    monkeypatch.chdir(tmp_path)
    save(SCENARIO, "measured")
    save_measurement(tmp_path / "measured", cluster(SCENARIO))
    if damage:
        path = tmp_path / "measured/measurement.json"
        path.write_text(damage(path.read_text()))
    done = CliRunner().invoke(cli, ["advise", *arguments.split(), "--out", "out"])
    assert (done.exit_code, cause in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "out").exists()
