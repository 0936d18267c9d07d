"""What a sweep computes and keeps. test_processes.py and test_dask.py have the real workers."""

import numpy as np
import pytest

import fadenum
from coordinator.model.optimum import Solver
from fadenum.studies.common.evidence import count_changes
from fadenum.studies.common.journal import Journal, read_plan
from fadenum.studies.common.results import SweepResult
from fadenum.studies.sweep import report as sweep_report
from fadenum.studies.sweep.conclusions import answer, contests
from node_agent.errors import InputError
from tests.support.paths import EXAMPLES
from tests.support.studies import read_csv, relay

RULES = {"algorithm.name": ["pdsga", "constant"]}

pytestmark = pytest.mark.usefixtures("pool")


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(sweep_report, "_add_plots", lambda page, result: None)


def test_each_row_is_the_run_that_one_would_make_by_hand():
    vary = {**RULES, "run.slots": [30, 60], "links.*.snr_db": [0, 10], "algorithm.backoff": [0.05]}
    result = fadenum.sweep(relay(run__seed=7), vary, seeds=2)
    assert [row["seed"] for row in result.rows] == [7, 8] * 8
    for row in result.rows:
        keys = {key: row[key] for key in vary} | {"run.seed": row["seed"]}
        alone = fadenum.run(relay().with_overrides(keys)).summary
        for name in (
            "efficiency",
            "flow_outage",
            "eae",
            "eae_rate",
            "outage",
            "delivered_utility",
            "optimal_utility",
        ):
            assert row[name] == alone[name]
    first, second = (row["eae"] for row in result.rows[:2])
    assert result.means[0]["eae"] == pytest.approx((first + second) / 2)
    assert result.means[0]["eae_ci95"] == pytest.approx(12.7062 * abs(first - second) / 2, rel=1e-5)


def test_a_paths_optima_are_computed_once_for_all_its_runs(pool, monkeypatch):
    solved, solve = [], Solver.optimum
    monkeypatch.setattr(Solver, "optimum", lambda *given, **named: solved.append(1) or solve(*given, **named))
    scenario = relay(run__slots=200, channel__sojourn_slots=1)
    vary = {**RULES, "run.update_period": [1, 5], "impairment.loss": [0, 0.1]}
    result = fadenum.sweep(scenario, vary, seeds=1)
    assert pool.calls == ["solve_path"] + ["run_cell"] * 8
    assert 150 < len(solved) < 2 * 200
    assert len({row["optimal_utility"] for row in result.rows}) == 1


def test_it_resumes_and_grows_without_repeating_a_run(pool, tmp_path, no_plots):
    fadenum.sweep(relay(), RULES, 2, tmp_path)
    journal = tmp_path / "cells.jsonl"
    journal.write_bytes(journal.read_bytes()[:-40])
    assert SweepResult(tmp_path).statuses == {"complete": 3, "pending": 1}
    pool.calls.clear()
    grown = fadenum.sweep(relay(), RULES, 3, tmp_path)
    assert pool.calls.count("run_cell") == 3
    assert grown.rows == fadenum.sweep(relay(), RULES, 3).rows
    assert [float(row["eae"]) for row in read_csv(tmp_path / "results.csv")] == [r["eae"] for r in grown.rows]


def test_other_results_are_never_overwritten(tmp_path, no_plots):
    fadenum.sweep(relay(), RULES, 2, tmp_path / "sweep")
    before = {path: path.read_bytes() for path in (tmp_path / "sweep").iterdir()}
    for scenario, seeds in ((relay(run__slots=61), 2), (relay(), 1)):
        with pytest.raises(InputError, match="different `fadenum sweep`"):
            fadenum.sweep(scenario, RULES, seeds, tmp_path / "sweep")
    assert before == {path: path.read_bytes() for path in (tmp_path / "sweep").iterdir()}
    with pytest.raises(InputError, match="not empty"):
        fadenum.sweep(relay(), RULES, 2, tmp_path)
    holder = Journal(tmp_path / "sweep", read_plan(tmp_path / "sweep"))
    with pytest.raises(InputError, match="another fadenum"):
        fadenum.sweep(relay(), RULES, 2, tmp_path / "sweep")
    holder.close()


def test_an_edited_rule_runs_again_and_the_others_do_not(pool, tmp_path, no_plots):
    plugin, vary = tmp_path / "mine.py", {"algorithm.name": ["pdsga", "edited"]}
    errors = []
    for share in ("0.7", "0.1"):
        text = (EXAMPLES / "cautious.py").read_text().replace('"cautious"', '"edited"')
        plugin.write_text(text.replace('"share": 0.7', f'"share": {share}'))
        fadenum.load_plugin(plugin)
        errors.append(fadenum.sweep(relay(), vary, 1, tmp_path / "out").rows[1]["eae_rate"])
    assert pool.calls.count("run_cell") == 3
    assert errors[0] < errors[1]


def test_an_edited_trace_is_another_sweep(tmp_path, no_plots):
    trace = tmp_path / "snr.csv"
    keys = {"channel.model": "trace", "channel.file": str(trace), "links.*.columns": ["x"]}
    trace.write_text("x\n" + "10\n" * 60)
    fadenum.sweep(relay().with_overrides(keys), {}, 1, tmp_path / "out")
    trace.write_text("x\n" + "20\n" * 60)
    with pytest.raises(InputError, match="different"):
        fadenum.sweep(relay().with_overrides(keys), {}, 1, tmp_path / "out")


def test_a_combination_that_cannot_run_is_a_failed_cell():
    result = fadenum.sweep(relay(), {"run.slots": [20, 60], "run.warmup": [5, 40]}, 1)
    assert [row["status"] for row in result.rows] == ["complete", "failed", "complete", "complete"]
    assert "warmup" in result.failures[0]["error"]
    assert result.means[1]["eae"] is None


def test_a_users_problem_brings_its_own_families():
    fadenum.load_plugin(EXAMPLES / "fading_links.py")
    result = fadenum.sweep(relay(problem__name="fading-links"), {"algorithm.name": ["pdsga", "schur"]}, 1)
    assert result.statuses == {"complete": 2}
    assert "outage_power" not in result.figures
    assert sum(name.startswith("outage_") for name in result.figures) == 1


def test_a_clear_lead_wins_and_one_seed_shows_nothing():
    clear = fadenum.sweep(relay(), {"algorithm.name": ["constant", "schur"]}, 5)
    assert clear.metrics[:2] == ["efficiency", "flow_outage"]
    assert answer(clear)[0].startswith("The rule schur is best by efficiency")
    assert answer(fadenum.sweep(relay(), RULES, 1))[0].startswith("No rule is shown to lead: one seed")


@pytest.mark.parametrize(
    "keys",
    [
        {"channel__sojourn_slots": 1e9, "run__start": "optimum"},
        {"channel__sojourn_slots": 1e9},
        {"channel__model": "static"},
    ],
)
def test_a_path_with_no_change_has_no_winner(keys):
    result = fadenum.sweep(relay(run__slots=20, **keys), {"algorithm.name": ["pdsga", "schur"]}, 3)
    assert [contest["winner"] for contest in contests(result)] == [None]
    assert not {"best", "with"} & set(" ".join(answer(result)).split())


def test_equal_rules_give_a_winner_in_under_one_sweep_in_20():
    vary = {"algorithm.name": ["pdsga", "constant", "dual"], "run.update_period": [1, 2]}
    result, random = fadenum.sweep(relay(run__slots=2), vary, 4), np.random.default_rng(1)

    def winners(leads):
        paths = random.uniform(0.3, 0.7, 4)
        for run in result.runs:
            lead = leads.get(run["point"]["algorithm.name"], 0)
            run["figures"]["efficiency"] = paths[run["seed"] - 1] + lead + random.normal(0, 1e-3)
            run["evidence"]["events"] = 50
        return {contest["winner"] for contest in contests(result)} - {None}

    assert np.mean([bool(winners({"constant": -0.1})) for _ in range(300)]) < 0.05
    assert winners({"dual": 0.02}) == {"dual"}


def test_seeds_without_outage_are_not_0_plus_or_minus_0():
    scenario = relay(run__start="optimum", algorithm__backoff=0.4, algorithm__name="central")
    (row,) = fadenum.sweep(scenario.with_overrides({"channel.sojourn_slots": 1e9}), {}, 2).means
    assert (row["outage"], row["outage_ci95"], row["flow_outage_ci95"]) == (0, 1, 1)
    (group,) = fadenum.sweep(scenario, {}, 2).groups
    changes = 0
    for run in group.runs:
        run["figures"]["outage"] = 0.0
        gains = fadenum.run(scenario.with_overrides({"run.seed": run["seed"]})).gain[5:]
        changes += np.diff(gains, axis=0).any(axis=(1, 2)).sum()
    assert group["outage"].margin == pytest.approx(1 - 0.05 ** (1 / changes))


def test_neither_a_slow_drift_nor_a_loop_adds_changes(tmp_path):
    assert count_changes(relay(channel__model="clarke", channel__doppler_hz=0.01, run__slots=1000)) < 20
    (trace := tmp_path / "snr.csv").write_text("x\n10\n10\n20\n20\n")
    keys = {"channel.model": "trace", "channel.file": str(trace), "links.*.columns": ["x"]}
    (group,) = fadenum.sweep(relay(channel__loop=True).with_overrides(keys), {}, 3).groups
    assert group.events == 2


def test_runs_with_a_schedule_share_their_optima_only_if_their_slots_are_as_long(pool):
    scenario = relay(flows__short__active=[[0.1, 0.3]], **{"links.a->b.down": [[0.2, 0.25]]})
    result = fadenum.sweep(scenario, {"run.slot_ms": [10, 20], "run.update_period": [1, 2]}, seeds=1)
    assert result.statuses == {"complete": 4} and pool.calls.count("solve_path") == 2
    alone = fadenum.run(scenario.with_overrides({"run.slot_ms": 20, "run.update_period": 2}))
    assert result.rows[-1]["eae_rate"] == alone.summary["eae_rate"]
