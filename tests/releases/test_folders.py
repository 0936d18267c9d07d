"""Folders that the releases saved. Values are compared only where their definition is to stay."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import fadenum
from tests.support.releases import RELEASES, VERSIONS, command, key_paths

METRICS = ("eae", "mse", "outage")
LATER_METRICS = ("efficiency", "flow_outage", "eae_rate", "mse_rate", "delivered_utility")  # since 0.2.0
FACTS = ("status", "scenario", "algorithm", "engine", "clock", "slots", "updates", "warmup", "events")


def read(path):
    return json.loads(Path(path).read_text())


def rows(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def assert_same_run(new, old):
    assert key_paths(old) <= key_paths(new)
    assert [new[key] for key in FACTS] == [old[key] for key in FACTS]
    kept = [*METRICS, *(LATER_METRICS if "efficiency" in old else ())]
    assert [new[key] for key in kept] == pytest.approx([old[key] for key in kept], rel=1e-6)


def assert_same_table(name, release):
    for new, old in zip(rows(name), rows(release / name), strict=True):
        assert set(old) <= set(new)
        assert [float(new[key]) for key in METRICS] == pytest.approx([float(old[key]) for key in METRICS])


def report(folder):
    command("report", folder)
    assert Path(folder, "report.html").stat().st_size and list(Path(folder, "figures").glob("*.pdf"))


@pytest.mark.parametrize(
    ("version", "name"),
    [("0.1.0", "realtime"), ("0.1.0", "lost-node"), ("0.2.0", "lockstep"), ("0.2.0", "realtime")],
)
def test_a_run_opens_and_exports(saved, version, name):
    release = RELEASES / version
    old = read(release / name / "summary.json")
    Path(name, "summary.json").unlink()
    report(name)
    result = fadenum.open_run(name)
    assert_same_run(read(f"{name}/summary.json"), old)
    assert_same_run(result.summary, old)
    command("export", name, f"{name}.npz", "--force")
    new, arrays = np.load(f"{name}.npz"), np.load(release / f"{name}.npz")
    assert all(new[key].shape == arrays[key].shape for key in arrays)
    for key in ("gain", "rate", "power", "capacity"):
        assert np.array_equal(new[key], arrays[key]) and np.array_equal(getattr(result, key), arrays[key])
    assert Path(name, "record.bin").read_bytes() == (release / name / "record.bin").read_bytes()
    assert np.array_equal(fadenum.run(fadenum.load(name, {"run.engine": "inline"})).gain, arrays["gain"])


def test_the_other_exports_keep_their_names(saved):
    command("export", "realtime", "new.csv")
    for new, old in zip(rows("new.csv"), rows("realtime.csv"), strict=True):
        assert set(old) <= set(new)
        assert all(new[key] == old[key] for key in old if not key.startswith("optimal_rate"))
    command("export", "realtime", "new.mat")
    assert set(np.load("realtime.npz")) <= set(loadmat("new.mat"))


@pytest.mark.parametrize(
    ("version", "name", "answer"),
    [
        ("0.1.0", "sweep", None),
        ("0.1.0", "backoff", "backoff.json"),
        ("0.1.0", "reproduce", "findings.json"),
        ("0.2.0", "sweep", None),
    ],
)
def test_a_study_is_rebuilt_from_its_journal(saved, version, name, answer):
    release = RELEASES / version
    for derived in Path(name).iterdir():
        if derived.name not in ("study.json", "cells.jsonl"):
            derived.unlink()
    report(name)
    assert ("earlier definitions" in Path(name, "report.html").read_text()) == (version == "0.1.0")
    for table in (release / name).glob("*.csv"):
        assert_same_table(f"{name}/{table.name}", release)
    if answer:
        assert key_paths(read(release / name / answer)) <= key_paths(read(f"{name}/{answer}"))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_latency_study_opens_with_its_runs(saved, version):
    release = RELEASES / version
    report("latency")
    page = Path("latency/report.html").read_text()
    assert ("earlier definitions" in page) == (version == "0.1.0") and "too few updates" in page
    new, old = read("latency/latency.json"), read(release / "latency/latency.json")
    assert key_paths(old) <= key_paths(new)
    for ours, theirs in zip(new["periods"], old["periods"], strict=True):
        for key in ("period_ms", "folder", "updates", "eae", "outage", "deadline_miss"):
            assert ours[key] == pytest.approx(theirs[key])
        folder = Path("latency", theirs["folder"])
        (folder / "summary.json").unlink()
        assert_same_run(fadenum.open_run(folder).summary, read(release / folder / "summary.json"))


@pytest.mark.parametrize("version", ["0.2.0"])
def test_an_advice_opens_with_its_confirmation_and_its_scenario(saved):
    advice, old = read("advice/advice.json"), read("advice/confirmation/summary.json")
    report("advice")
    assert advice["answer"][0] in Path("advice/report.html").read_text()
    Path("advice/confirmation/summary.json").unlink()
    assert_same_run(fadenum.open_run("advice/confirmation").summary, old)
    advised = fadenum.load("advice/advised")
    assert (advised.algorithm.name, advised.run.period_ms) == (advice["algorithm"], advice["period_ms"])


@pytest.mark.parametrize(("version", "name"), [("0.2.0", "latency"), ("0.2.0", "advice")])
def test_a_saved_measurement_is_replayed(saved, pool, name):
    [row] = fadenum.sweep(fadenum.load("line.toml", {"run.slots": 30}), seeds=1, measured=name).rows
    assert row["status"] == "complete" and 0.5 < row["efficiency"] < 1


@pytest.mark.parametrize("version", VERSIONS)
def test_repeating_a_sweeps_command_resumes_it(saved, version):
    line = "sweep line.toml --slots 30 --vary algorithm.name=pdsga,schur --seeds 2 --jobs 1 --out sweep"
    command(*line.split())
    for name in ("sweep/results.csv", "sweep/means.csv"):
        new, old = rows(name), rows(RELEASES / version / name)
        assert [row["algorithm.name"] for row in new] == [row["algorithm.name"] for row in old]
        assert set(old[0]) <= set(new[0])
    assert [row["status"] for row in rows("sweep/results.csv")] == ["complete"] * 4
    assert all(row["efficiency"] for row in rows("sweep/results.csv"))
    assert "earlier definitions" not in Path("sweep/report.html").read_text()


def test_repeating_a_backoffs_command_resumes_it(saved, pool):
    line = "backoff line.toml --algorithm schur --slots 60 --outage 20% --seeds 2 --out backoff --json"
    line += " --set channel.sojourn_slots=20"
    for _ in range(2):
        found = json.loads(command(*line.split()))
        assert found["status"] == "complete" and found["tried"][0]["efficiency"] > 0
