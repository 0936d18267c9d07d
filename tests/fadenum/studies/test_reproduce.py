import json

import numpy as np
import pytest
from click.testing import CliRunner

from fadenum.cli import cli
from fadenum.studies.common import contraction
from fadenum.studies.common.journal import Journal
from fadenum.studies.common.results import SweepResult
from fadenum.studies.paper import plan as reproduce
from fadenum.studies.paper.claims import judge
from fadenum.studies.paper.findings import Findings
from fadenum.studies.rebuild import rebuild
from tests.support.studies import read_csv

TINY = reproduce.Size("tiny", 1, 1, 30, (10, 30, 100), (1, 10), (0.0, 0.2), (10, 100))
PLOTS = ("fig4", "fig5", "fig6", "fig7", "fig8", "rate-error", "equal-messages")


@pytest.mark.slow
def test_the_command_makes_every_plot_from_real_runs(pool, monkeypatch, tmp_path):
    monkeypatch.setattr(reproduce, "QUICK", TINY)
    monkeypatch.setattr(contraction, "NORM_STATES", 1)
    done = CliRunner().invoke(
        cli, ["reproduce", "--quick", "--out", str(tmp_path), "--json"], catch_exceptions=False
    )
    findings = json.loads(done.stdout)
    assert len(findings["claims"]) == 11
    norms = {row["rule"]: row["norm_worst"] for row in findings["table_1"]}
    assert norms["central"] < 1 < norms["constant"] < 1.01
    assert norms["schur"] is None
    for name in PLOTS:
        assert (tmp_path / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert read_csv(tmp_path / "figures" / f"{name}.csv")
    costs = {
        (row["rule"], row["period"]): row for row in read_csv(tmp_path / "figures" / "equal-messages.csv")
    }
    assert [float(costs[rule, "10"]["exchanges_per_slot"]) for rule in ("pdsga", "schur")] == [0.1, 0.2]
    assert {claim["verdict"] for claim in findings["claims"][1:4]} == {"unclear"}  # one seed
    assert "few, short runs" in done.stderr and "few, short runs" in findings["warnings"][-1]
    assert "few, short runs" in (tmp_path / "report.html").read_text()


def _invent(folder, scales, exponent, norm, noise=0.0):
    """A finished study in a world where each rule's error is its scale × (T̄/N̄)^exponent."""
    plan, _ = reproduce.plan_paper(reproduce.Size("invented", 4, 1, 30, backoffs=(0.0, 0.2)))
    journal, random = Journal(folder, plan), np.random.default_rng(1)
    for run in plan["runs"]:
        point = run["point"]
        error = (
            scales[point["rule"]] * (point["period"] / point["sojourn"]) ** exponent * (1 + run["seed"] / 10)
        )
        error *= random.lognormal(0, noise)
        figures = dict.fromkeys(("eae", "eae_rate", "mse_rate"), error) | {
            "mse": error + point["backoff"],
            "delta": 1e-3,
        }
        figures |= {"outage": error * 1e-2 / (1 + point["backoff"]), "region_exit": error / 100}
        detail = {
            "norms": [norm],
            "betas": [1 - 0.5 / scales[point["rule"]] + random.normal(0, noise)],
            "lipschitz": 100.0,
        }
        outcome = {"status": "complete", "figures": figures, "detail": detail}
        journal.add(run["key"], run["code"], outcome | {"evidence": {"source": "fading", "events": 10**6}})
    journal.close()
    return Findings(SweepResult(folder))


@pytest.mark.slow
def test_verdicts_follow_the_data(tmp_path):
    scales = {"central": 1, "pdsga": 1.5, "diagonal": 10, "constant": 50, "admm": 1, "schur": 1}
    as_claimed = _invent(tmp_path / "a", scales, exponent=1, norm=0.9)
    assert [claim.verdict for claim in judge(as_claimed)] == ["yes"] * 11
    otherwise = _invent(tmp_path / "b", scales | {"pdsga": 20}, exponent=0.5, norm=1.2)
    assert otherwise.slope("pdsga", "period", "eae").mean == pytest.approx(0.5)
    verdicts = [claim.verdict for claim in judge(otherwise)]
    assert verdicts[:8] == ["no", "partly", "partly", "no", "yes", "yes", "no", "no"]
    noisy = [claim.verdict for claim in judge(_invent(tmp_path / "c", scales, exponent=1, norm=0.9, noise=3))]
    assert noisy.count("unclear") >= 6  # of the 8 that the noise reaches


def test_an_unfinished_study_judges_nothing(tmp_path):
    Journal(tmp_path, reproduce.plan_paper(TINY)[0]).close()
    assert "No claim is judged" in rebuild(tmp_path).read_text()
    assert json.loads((tmp_path / "findings.json").read_text())["claims"] == []
