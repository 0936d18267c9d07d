"""A user's own rule and problem."""

import json
import re
import shutil
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import fadenum
from coordinator.model import build_model
from fadenum.runs import measure
from node_agent.node import Node
from tests.support.networks import RULES, paper
from tests.support.paths import EXAMPLES, ROOT
from tests.support.reference import distance, mean_gains

BALLS = ROOT / "tests/support/balls.py"
KELLY = pytest.approx([1 / 3, 2 / 3, 2 / 3], abs=1e-3)


def line(problem, **overrides):
    return fadenum.load("kelly-line", {"problem.name": problem, "run.engine": "inline"} | overrides)


def variant(tmp_path, example, old, new):
    text = (EXAMPLES / example).read_text()
    assert old in text
    text = text.replace(old, new).replace('name = "', 'name = "faulty-')
    path = tmp_path / example
    path.write_text(re.sub("LogUtility|SpareCapacity", r"Faulty\g<0>", text))
    return path


def test_the_docs_show_the_examples_as_they_are():
    page = (EXAMPLES.parents[1] / "docs/extending.md").read_text(encoding="utf-8")
    for name in ("cautious.py", "fading_links.py"):
        assert (EXAMPLES / name).read_text() in page


@pytest.mark.slow
def test_the_example_rule_runs_over_sockets_as_it_does_inline(cli, tmp_path):
    shutil.copy(EXAMPLES / "cautious.py", tmp_path / "my rule.py")
    arguments = "--plugin", "my rule.py", "--algorithm=cautious", "--set=channel.model=static", "--slots=300"
    summary = json.loads(cli("run", *arguments, "--out=r", "--json").stdout)
    assert cli("export", "r", "r.csv").returncode == 0  # without the rule
    fadenum.load_plugin(EXAMPLES / "cautious.py")
    inline = measure(paper(algorithm__name="cautious", channel__model="static", run__slots=300)).summary
    assert (summary["engine"], summary["settled"]) == ("sockets", True)
    assert (summary["rates"], summary["eae"]) == (inline["rates"], inline["eae"])


@pytest.mark.slow
def test_the_example_problem_gives_kellys_rates_over_sockets(cli, tmp_path):
    shutil.copy(EXAMPLES / "fading_links.py", tmp_path)
    arguments = "kelly-line", "--plugin=fading_links.py", "--set=problem.name=fading-links", "--slots=200"
    summary = json.loads(cli("run", *arguments, "--out=r", "--json").stdout)
    assert list(summary["rates"].values()) == KELLY
    assert (summary["engine"], summary["settled"]) == ("sockets", True)
    assert cli("export", "r", "r.npz").returncode == 0
    assert np.load(tmp_path / "r.npz")["variable_ids"].tolist() == ["long", "left", "right"]


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_solves_the_example_problem_found_by_its_entry_point(rule):
    overrides = {"algorithm.name": rule, "run.slots": 700}
    if rule in ("constant", "dual"):
        overrides["algorithm.options.step"] = 0.05
    assert list(measure(line("fading-links", **overrides)).summary["rates"].values()) == KELLY


def test_the_figures_of_the_example_problem_under_fading():
    result = measure(
        line("fading-links", **{"channel.model": "ring", "channel.sojourn_slots": 5, "run.slots": 200})
    )
    rate, capacity = result.rate[20:], np.log1p(result.gain[20:, :, 0])
    load = rate[:, :1] + rate[:, 1:]
    ratio = np.minimum(capacity / load, 1)
    delivered = rate * np.column_stack([ratio.min(axis=1), ratio])
    assert 0 < result.summary["outage"] == pytest.approx(np.mean((load - capacity > 0.01).any(axis=1)))
    assert result.summary["delivered_utility"] == pytest.approx(np.log(delivered).sum(axis=1).mean())


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["diagonal", "pdsga", "admm", "schur", "central"])
def test_curved_constraints_across_nodes_match_cvxpy(rule):
    fadenum.load_plugin(BALLS)
    scenario = line("balls", **{"algorithm.name": rule, "run.slots": 900 if rule == "diagonal" else 200})
    x, g = cp.Variable(4, nonneg=True), mean_gains(scenario).mean()
    utility = cp.log1p(g * (x[0] + x[1])) + cp.sum(cp.log1p(g * x[2:]))
    cp.Problem(
        cp.Maximize(utility), [x[1] <= 0.5, cp.norm(x[[0, 2]]) <= 1, cp.norm(x[[0, 2, 3]]) <= 2]
    ).solve(cp.CLARABEL)
    assert distance(list(fadenum.solve(scenario)["variables"].values()), x.value) < 0.01
    assert distance(measure(scenario).variables[-1], x.value) < 0.01


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("return self.weight / x\n", "return 2 * self.weight / x\n", r"LogUtility\(long\).*gradient"),
        ("-self.weight / x**2", "-self.weight / x", "hessian is .* finite differences"),
        ("np.zeros((len(x), len(x)))", "np.zeros(len(x))", "has 2 numbers, not 4"),
        ("LogUtility(flow.weight)", "LogUtility(-1.0)", "not concave"),
        ("LogUtility(flow.weight)", "LogUtility(np.ones(1))", "numbers, text or lists"),
        ("owner=link.target", "owner='nobody'", "'nobody' is not a node"),
        ("flow.path[0]", "flow.pth[0]", r"AttributeError.*fading_links.py, line 4\d"),
        ("import numpy as np", "import numpy as", "SyntaxError"),
    ],
)
def test_a_faulty_problem_is_refused_with_its_cause(tmp_path, old, new, cause):
    with pytest.raises(fadenum.InputError, match=cause):
        fadenum.load_plugin(variant(tmp_path, "fading_links.py", old, new))
        fadenum.check(line("faulty-fading-links"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("local.lead", "local.laed", r"laed.*cautious.py, line 2\d"),
        ("return local.y +", "local.y +", "must return .* not None"),
        ("* (target - local.y)", "* (target - local.y)[:, None]", "must return"),
    ],
)
def test_a_faulty_rule_is_named(tmp_path, old, new, cause):
    fadenum.load_plugin(variant(tmp_path, "cautious.py", old, new))
    with pytest.raises(fadenum.InputError, match=cause):
        measure(paper(algorithm__name="faulty-cautious"))


def test_a_rule_that_steps_in_place_gives_the_same_run():
    class InPlace(fadenum.Rule):
        name = "in-place"

        def step(self, local):
            jacobian = local.jacobian
            assert jacobian.diagonal() == pytest.approx(-local.curvature)
            assert (jacobian - np.diag(jacobian.diagonal())) @ local.y == pytest.approx(
                local.off_diagonal(local.y)[0]
            )
            local.y += 0.005 * local.field
            return local.y

    ours, theirs = (measure(paper(algorithm__name=rule, run__slots=20)) for rule in ("constant", "in-place"))
    assert np.array_equal(ours.rate, theirs.rate)


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(fadenum.InputError, match="built-in"):
        type("Mine", (fadenum.Rule,), {"name": "schur"})


def test_a_setup_cannot_make_a_node_load_code(tmp_path):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    model = build_model(paper())
    setup = model.setup(0, model.cold(), mean_gains(model.scenario))
    for name in (str(tmp_path / "trap.py"), "fadenum.examples.cautious:Cautious"):
        with pytest.raises(fadenum.InputError, match="unknown rule"):
            Node(setup | {"rule": name})
    assert not (tmp_path / "ran").exists()


def test_a_script_with_an_edited_copy_of_an_installed_problem_never_runs_the_original(tmp_path):
    script = (EXAMPLES / "fading_links.py").read_text().replace("np.log1p(gains).sum()", "3.0")
    script += """
scenario = fadenum.load("kelly-line", {"problem.name": "fading-links", "run.slots": 100})
print(fadenum.run(scenario.with_overrides({"run.engine": "inline"})).summary["rates"]["long"])
fadenum.run(scenario)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert float(done.stdout) == pytest.approx(1, abs=1e-3)
    assert "not the same code as the coordinator's" in done.stderr
