"""What a user is told when the core runs from its source."""

import json
import shutil

import pytest

from fadenum.result import open_run
from fadenum.runs import reanalyse
from node_agent import __version__, compiled
from node_agent.wire.release import UNCOMPILED
from tests.support.cluster import Bed, line
from tests.support.needs import need
from tests.support.releases import RELEASE

SOURCE = {"FADENUM_UNCOMPILED": "1"}
SMALL = "kelly-line", "--slots", "20"


def notices(done):
    assert done.returncode == 0, done.stderr
    return [text for text in done.stderr.splitlines() if "not compiled" in text]


@pytest.fixture
def built():
    need(compiled.COMPILED, "the core is not compiled")


def test_the_version_says_which_it_is(cli, built):
    assert cli("--version").stdout == f"fadenum, version {__version__}\nThe core is compiled.\n"
    assert "The core is not compiled" in cli("--version", env=SOURCE).stdout.splitlines()[1]


@pytest.mark.slow
def test_a_run_says_so_once_and_its_nodes_follow_and_its_folder_remembers(cli, tmp_path):
    done = cli("run", *SMALL, "--out", "run", "--json", env=SOURCE)
    [notice] = notices(done)
    assert notice.endswith("unset FADENUM_UNCOMPILED")
    summary = json.loads(done.stdout)
    assert summary["compiled"] is False
    assert {version.endswith(UNCOMPILED) for version in summary["node_versions"].values()} == {True}
    assert reanalyse(tmp_path / "run").summary["compiled"] is False


@pytest.mark.slow
def test_a_study_says_so_once(cli):
    assert len(notices(cli("sweep", *SMALL, "--seeds", "3", "--jobs", "2", env=SOURCE))) == 1


@pytest.mark.slow
def test_a_compiled_run_says_nothing_and_stays_compiled_in_any_later_report(cli, built):
    assert not notices(cli("run", *SMALL, "--engine", "inline", "--out", "run"))
    assert json.loads(cli("report", "run", "--json", env=SOURCE).stdout)["compiled"] is True


def test_a_run_of_an_earlier_release_was_not_compiled(tmp_path):
    folder = shutil.copytree(RELEASE / "realtime", tmp_path / "run")
    summary = reanalyse(folder).summary
    assert summary.pop("compiled") is False
    (folder / "summary.json").write_text(json.dumps(summary))  # as 0.2.0 saved it
    assert open_run(folder).summary["compiled"] is False


def test_one_uncompiled_node_is_named(tmp_path, monkeypatch, built):
    scenario = line(run__slots=5)
    with Bed(tmp_path, scenario) as bed:
        bed.start_all(but="b")
        monkeypatch.setenv("FADENUM_UNCOMPILED", "1")
        bed.start("b")
        summary = bed.run(scenario).summary
    assert summary["compiled"] is False
    [warning] = (text for text in summary["warnings"] if "version" in text)
    assert warning.startswith("The core is not compiled at node 'b'")
