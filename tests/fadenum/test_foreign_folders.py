"""Someone else's folder may hold links, and their scenario may name any file."""

import logging
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import fadenum
from coordinator.engine.sockets import local_cluster
from coordinator.model import build_model
from coordinator.scenario import save
from fadenum.cli import cli
from tests.support.cluster import line
from tests.support.releases import RELEASES, command
from tests.support.studies import relay

SWEEP = "sweep line.toml --slots 30 --vary algorithm.name=pdsga,schur --seeds 2 --out sweep"
WRITTEN = ("report.html", "summary.json", "results.csv", "means.csv", "out.csv", "scenario.toml")


@pytest.fixture(autouse=True)
def theirs(tmp_path, monkeypatch):
    """The working folder. The plots are saved but not inked, which saves time."""
    monkeypatch.setattr(Figure, "draw", lambda *_: None)
    monkeypatch.chdir(shutil.copytree(RELEASES / "0.2.0", tmp_path / "theirs"))


@pytest.fixture
def mine(tmp_path):
    """A file outside their folder, which must stay as it is, and stay alone."""
    (tmp_path / "mine").mkdir()
    (file := tmp_path / "mine" / "thesis").write_text("mine")
    yield file
    assert {path.name: path.read_text() for path in file.parent.iterdir()} == {"thesis": "mine"}


def link(path, target):
    Path(path).unlink(missing_ok=True)
    Path(path).symlink_to(target)


@pytest.mark.parametrize(
    ("folder", "words", "written"),
    [
        ("lockstep", "report lockstep", "summary.json"),
        ("latency", "report latency", "report.html"),
        ("advice", "report advice", "report.html"),
        ("sweep", SWEEP, "results.csv"),
        ("lockstep", "export lockstep lockstep/out.csv --force", "out.csv"),
        ("lockstep", "init lockstep --force", "scenario.toml"),
        (".", "import links.csv --out scenario.toml --force", "scenario.toml"),
    ],
)
def test_a_linked_file_is_replaced_and_a_linked_draft_is_left(mine, pool, folder, words, written):
    for name in WRITTEN:
        link(f"{folder}/{name}", mine)
        link(f"{folder}/.{name}.part", mine)
    link(f"{folder}/.study.json.part", mine.with_name("new"))
    command(*words.split())
    assert not Path(folder, written).is_symlink() and Path(folder, written).stat().st_size > 100


@pytest.mark.parametrize(
    ("path", "words"),
    [
        *((f"{name}/figures", f"report {name}") for name in ("lockstep", "sweep", "latency", "advice")),
        ("sweep/figures", SWEEP),
        ("sweep/cells.jsonl", SWEEP),
    ],
)
def test_a_linked_subfolder_or_journal_is_named_before_any_work(mine, pool, path, words):
    link(path, mine.parent if path.endswith("figures") else mine)
    before = {file: file.lstat().st_mtime_ns for file in Path().rglob("*")}
    done = CliRunner().invoke(cli, words.split())
    assert done.exit_code == 2 and f"{path} is a symbolic link" in done.stderr
    assert {file: file.lstat().st_mtime_ns for file in Path().rglob("*")} == before and not pool.calls


def test_a_saved_scenario_replaces_a_link(mine):
    link("lockstep/scenario.toml", mine)
    assert fadenum.load(save(relay(), "lockstep")) == relay()


def test_a_nodes_log_follows_no_link(mine):
    link("lockstep/logs", mine.parent)
    with (
        pytest.raises(fadenum.InputError, match="logs is a symbolic link"),
        local_cluster(build_model(line()), Path("lockstep")) as cluster,
    ):
        cluster.gather(60, lambda: 0)


def test_the_folder_itself_may_be_a_link(tmp_path):
    (tmp_path / "disk").mkdir()
    link("out", tmp_path / "disk")
    fadenum.run(relay(run__slots=5), "out")
    assert (tmp_path / "disk/report.html").exists() and list(tmp_path.glob("disk/figures/*.pdf"))


@pytest.mark.parametrize(
    ("named", "outside"),
    [
        ("../private.csv", True),
        ("linked.csv", True),
        ("{}/private.csv", True),
        ("lockstep/../own.csv", False),
    ],
)
@pytest.mark.parametrize(
    "words", ["deploy traced.toml --out new", "run traced.toml --engine inline --out new"]
)
def test_a_trace_from_outside_is_named_when_it_is_copied(
    tmp_path, caplog, monkeypatch, words, named, outside
):
    monkeypatch.setattr("fadenum.pages.run.write_run_report", lambda result: None)
    for path in (tmp_path / "private.csv", Path("own.csv")):
        path.write_text("snr\n10\n13\n")
    link("linked.csv", tmp_path / "private.csv")
    Path("traced.toml").write_text(
        'links = [{from = "a", to = "b", columns = ["snr"]}]\nflows = [{path = ["a", "b"]}]\n'
        f'channel = {{model = "trace", file = "{named.format(tmp_path)}"}}\nrun = {{slots = 2}}\n'
    )
    with caplog.at_level(logging.WARNING):
        command("check", "traced.toml")
        assert "outside" not in "".join(caplog.messages).replace(str(tmp_path), "")
        command(*words.split())
        if words.startswith("run"):
            scenario = fadenum.load("traced.toml")
            fadenum.open_run("new")
            save(scenario, "again")
    said = f"{tmp_path / 'private.csv'}: " * outside + "this trace lies outside the scenario's folder"
    assert (said in caplog.text) == outside and list(Path("new").rglob("trace.csv"))
