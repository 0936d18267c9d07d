"""Folders that release 0.1.0 saved. Values are compared only where their definition is to stay."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import fadenum
from tests.support.releases import RELEASE, command, key_paths

METRICS = ("eae", "mse", "outage")
FACTS = ("status", "scenario", "algorithm", "engine", "clock", "slots", "updates", "warmup", "events")


def read(path):
    return json.loads(Path(path).read_text())


def rows(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def assert_same_run(new, old):
    assert key_paths(old) <= key_paths(new)
    assert [new[key] for key in FACTS] == [old[key] for key in FACTS]
    assert [new[key] for key in METRICS] == pytest.approx([old[key] for key in METRICS], rel=1e-6)


def assert_same_table(name):
    for new, old in zip(rows(name), rows(RELEASE / name), strict=True):
        assert set(old) <= set(new)
        assert [float(new[key]) for key in METRICS] == pytest.approx([float(old[key]) for key in METRICS])


def report(folder):
    command("report", folder)
    assert Path(folder, "report.html").stat().st_size and list(Path(folder, "figures").glob("*.pdf"))


@pytest.mark.parametrize("name", ["realtime", "lost-node"])
def test_a_run_opens_and_exports(saved, name):
    old = read(RELEASE / name / "summary.json")
    Path(name, "summary.json").unlink()
    report(name)
    result = fadenum.open_run(name)
    assert_same_run(read(f"{name}/summary.json"), old)
    assert_same_run(result.summary, old)
    command("export", name, f"{name}.npz", "--force")
    new, arrays = np.load(f"{name}.npz"), np.load(RELEASE / f"{name}.npz")
    assert all(new[key].shape == arrays[key].shape for key in arrays)
    for key in ("gain", "rate", "power", "capacity"):
        assert np.array_equal(new[key], arrays[key]) and np.array_equal(getattr(result, key), arrays[key])
    assert Path(name, "record.bin").read_bytes() == (RELEASE / name / "record.bin").read_bytes()
    assert np.array_equal(fadenum.run(fadenum.load(name, {"run.engine": "inline"})).gain, arrays["gain"])


def test_the_other_exports_keep_their_names(saved):
    command("export", "realtime", "new.csv")
    for new, old in zip(rows("new.csv"), rows("realtime.csv"), strict=True):
        assert set(old) <= set(new)
        assert all(new[key] == old[key] for key in old if not key.startswith("optimal_rate"))
    command("export", "realtime", "new.mat")
    assert set(np.load("realtime.npz")) <= set(loadmat("new.mat"))


@pytest.mark.parametrize(
    ("name", "answer"), [("sweep", None), ("backoff", "backoff.json"), ("reproduce", "findings.json")]
)
def test_a_study_is_rebuilt_from_its_journal(saved, name, answer):
    for derived in Path(name).iterdir():
        if derived.name not in ("study.json", "cells.jsonl"):
            derived.unlink()
    report(name)
    assert "earlier definitions" in Path(name, "report.html").read_text()
    for table in (RELEASE / name).glob("*.csv"):
        assert_same_table(f"{name}/{table.name}")
    if answer:
        assert key_paths(read(RELEASE / name / answer)) <= key_paths(read(f"{name}/{answer}"))


def test_a_latency_study_opens_with_its_runs(saved):
    report("latency")
    page = Path("latency/report.html").read_text()
    assert "earlier definitions" in page and "too few updates" in page
    new, old = read("latency/latency.json"), read(RELEASE / "latency/latency.json")
    assert key_paths(old) <= key_paths(new)
    for ours, theirs in zip(new["periods"], old["periods"], strict=True):
        for key in ("period_ms", "folder", "updates", "eae", "outage", "deadline_miss"):
            assert ours[key] == pytest.approx(theirs[key])
        folder = Path("latency", theirs["folder"])
        (folder / "summary.json").unlink()
        assert_same_run(fadenum.open_run(folder).summary, read(RELEASE / folder / "summary.json"))


def test_repeating_a_sweeps_command_resumes_it(saved):
    line = "sweep line.toml --slots 30 --vary algorithm.name=pdsga,schur --seeds 2 --jobs 1 --out sweep"
    command(*line.split())
    for name in ("sweep/results.csv", "sweep/means.csv"):
        new, old = rows(name), rows(RELEASE / name)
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
