"""The names, commands, flags, keys and variables that the releases documented."""

import importlib
import inspect
import json
import pkgutil
import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import fadenum
from coordinator.reading.validation import keys_of
from fadenum.cli import cli
from tests.support.releases import RELEASES, VERSIONS, command, key_paths

INTERFACES = {
    version: json.loads((RELEASES / version / "interface.json").read_text()) for version in VERSIONS
}
SHORT = {"run.engine": "inline", "run.slots": 10}

# Values that are no defaults, for the keys that have a short flag or variable.
VALUES = {
    "algorithm.name": "schur",
    "problem.name": "fading-links",
    "channel.model": "static",
    "run.slots": 77,
    "run.warmup": 3,
    "run.seed": 5,
    "run.start": "optimum",
    "run.engine": "inline",
    "run.clock": "realtime",
    "run.update_period": 2,
    "run.slot_ms": 4,
}

EVERY_KEY = """
format = 1
name = "all"
subbands = 1
nodes = [{id = "a", power = 3}]
links = [{id = "up", from = "a", to = "b", snr_db = [7], columns = ["snr"]}]
flows = [{id = "f", path = ["a", "b"], weight = 2, utility = "alpha", alpha = 3}]
algorithm = {name = "constant", regularization = 0.001, backoff = 0.1, options = {step = 0.01}}
problem = {name = "flow-power", options = {}}

[channel]
model = "trace"
states = 3
sojourn_slots = 9
doppler_hz = 2
rician_k = 1
file = "snr.csv"
time_column = "t"
time_unit = "ms"
date_order = "dmy"
loop = true

[run]
slots = 8
warmup = 2
update_period = 2
seed = 4
start = "optimum"
engine = "inline"
clock = "realtime"
slot_ms = 5
join_timeout_s = 9
lost_after_s = 4

[impairment]
delay_ms = 1
jitter_ms = 0.5
loss = 0.1
per_hop = true
pairs = [{between = ["a", "b"], delay_ms = 2, jitter_ms = 1, loss = 0.2}]
"""


def resolved(*arguments, env=None):
    return tomllib.loads(command("check", "--resolved", *arguments, env=env))


def each(part):
    return [(version, name) for version, released in INTERFACES.items() for name in released[part]]


@pytest.fixture
def released(version):
    return INTERFACES[version]


@pytest.mark.parametrize("version", VERSIONS)
def test_no_submodule_hides_a_public_name(released):
    for module in pkgutil.iter_modules(fadenum.__path__):
        if module.name != "__main__":
            importlib.import_module(f"fadenum.{module.name}")
    for name in released["names"]:
        assert name in fadenum.__all__ and not inspect.ismodule(getattr(fadenum, name))
    for name, parameters in released["parameters"].items():
        assert list(inspect.signature(getattr(fadenum, name)).parameters)[: len(parameters)] == parameters


@pytest.mark.parametrize("version", VERSIONS)
def test_a_script_on_the_documented_functions_runs(saved):
    scenario = fadenum.load("line.toml", SHORT).with_overrides({"run.seed": 2})
    fadenum.check(scenario)
    result = fadenum.run(scenario)
    old = json.loads(Path("realtime/summary.json").read_text())
    assert isinstance(result, fadenum.Result) and isinstance(result.summary, dict)
    assert set(old) <= set(json.loads(json.dumps(result.summary)))
    fadenum.export(result, "new.npz")
    assert np.array_equal(np.load("new.npz")["rate"], result.rate)
    built = fadenum.Scenario.from_dict(tomllib.loads(Path("line.toml").read_text()))
    assert fadenum.solve(built)["rates"] == fadenum.solve("line.toml")["rates"]
    with pytest.raises(fadenum.InputError):
        fadenum.load("missing.toml")
    assert all(issubclass(kind, fadenum.FadenumError) for kind in (fadenum.InputError, fadenum.ClusterError))


@pytest.mark.parametrize(("version", "name"), each("flags"))
def test_each_command_has_its_flags_and_their_variables(released, name):
    assert set(released["flags"][name]) <= set(re.findall(r"--[\w-]+", command(name, "--help")))
    variables = {flag: p.envvar for p in cli.get_command(None, name).params for flag in p.opts}
    assert released["option_variables"].get(name, {}).items() <= variables.items()


@pytest.mark.parametrize(("version", "line"), each("printed_keys"), ids=lambda line: line.split()[0])
def test_commands_print_their_keys(saved, released, line):
    assert set(released["printed_keys"][line]) <= key_paths(json.loads(command(*shlex.split(line))))


@pytest.mark.parametrize("name", ["paper", "water-filling", "kelly-line", "two-user-mac"])
def test_init_copies_each_builtin_scenario(tmp_path, name):
    command("init", tmp_path / "my.toml", "--from", name, "--force")
    assert fadenum.load(tmp_path / "my.toml").flows == fadenum.load(name).flows


@pytest.mark.parametrize("rule", ["constant", "dual", "diagonal", "pdsga", "admm", "schur", "central"])
def test_each_rule_runs(rule):
    summary = fadenum.run(fadenum.load("kelly-line", SHORT | {"algorithm.name": rule})).summary
    assert (summary["algorithm"], summary["status"]) == (rule, "complete")


@pytest.mark.parametrize("version", VERSIONS)
def test_flags_and_variables_set_their_keys(released):
    variables = {name: str(VALUES[key]) for name, key in released["scenario_variables"].items()}
    flags = [
        f"--{name}" for name in ("algorithm", "slots", "seed", "update-period", "slot-ms", "engine", "clock")
    ]
    by_flag = {flag: "FADENUM_" + flag[2:].upper().replace("-", "_") for flag in flags}
    others = {"FADENUM_CHANNEL_STATES": "6", "FADENUM_SET": "impairment.loss=0.5 name=mine"}
    scenario = resolved("kelly-line", env=variables | others)
    for key, value in (VALUES | {"channel.states": 6, "impairment.loss": 0.5}).items():
        section, name = key.split(".")
        assert scenario[section][name] == value, key
    arguments = [word for flag, name in by_flag.items() for word in (flag, variables.pop(name))]
    assert resolved("kelly-line", *arguments, "--set", "channel.states=6", env=variables | others) == scenario


@pytest.mark.parametrize("version", VERSIONS)
def test_each_scenario_key_is_still_known(released):
    for key in released["scenario_keys"]:
        table = fadenum.Scenario
        for name in key.split("."):
            assert name in keys_of(table), key
            table = keys_of(table)[name]


def test_a_scenario_with_every_key_is_kept_and_runs(saved, released):
    Path("all.toml").write_text(EVERY_KEY)
    Path("snr.csv").write_text("t,snr\n0,10\n10,13\n")
    given, kept = tomllib.loads(EVERY_KEY), resolved("all.toml")
    assert set(released["scenario_keys"]) <= key_paths(given)
    del given["channel"]["file"], given["problem"]["options"]
    for section in ("algorithm", "problem", "channel", "run", "impairment"):
        assert given[section].items() <= kept[section].items()
    for section in ("nodes", "links", "flows"):
        assert given[section][0].items() <= kept[section][0].items()
    assert fadenum.run("all.toml").gain[:4].ravel() == pytest.approx([10, 10, 10**1.3, 10**1.3])


@pytest.mark.parametrize(
    ("version", "plugin", "key", "name"),
    [
        ("0.1.0", "cautious", "algorithm.name", "cautious"),
        ("0.1.0", "fading_links", "problem.name", "fading-links"),
        ("0.2.0", "gossip", "algorithm.name", "gossip"),
    ],
)
def test_the_example_plugins_find_kellys_rates(tmp_path, version, plugin, key, name):
    # Under another name, since today's examples may have been loaded too.
    text = (RELEASES / version / "plugins" / f"{plugin}.py").read_text()
    (path := tmp_path / f"{plugin}.py").write_text(text.replace(f'name = "{name}"', f'name = "old-{name}"'))
    fadenum.load_plugin(path)
    result = fadenum.run(fadenum.load("kelly-line", SHORT | {"run.slots": 100, key: f"old-{name}"}))
    assert result.rate[-1] == pytest.approx([1 / 3, 2 / 3, 2 / 3], rel=0.01)


def test_a_rule_sees_each_documented_attribute():
    steps = []

    class Looking(fadenum.Rule):
        name = "released-attributes"
        defaults = {"damping": 0.01}  # noqa: RUF012

        def step(self, local):
            assert isinstance(local, fadenum.Local)
            for name in ("field", "lead", "is_price", "floor", "coupling", "safe_damping", "flat"):
                assert getattr(local, name).shape == local.y.shape == self.previous.shape
            off = local.jacobian + np.diag(local.curvature)
            product, row_sums = local.off_diagonal(local.y)
            assert np.allclose(np.diag(off), 0) and np.allclose(product, off @ local.y)
            assert np.allclose(row_sums, np.abs(off).sum(axis=1))
            steps.append(self.options["damping"])
            return local.newton(local.safe_damping + self.options["damping"], local.field + local.lead)

    keys = {"algorithm.name": Looking.name, "algorithm.options.damping": 0.02}
    assert fadenum.run(fadenum.load("kelly-line", SHORT | keys)).summary["status"] == "complete"
    assert steps == [0.02] * 30


def start(monkeypatch, module, *arguments):
    """As `python -m`, up to its exit code."""
    monkeypatch.setattr(sys, "argv", [module, *arguments])
    with pytest.raises(SystemExit) as end:
        runpy.run_module(module, run_name="__main__")
    return end.value.code


def test_the_entry_points_of_released_compose_files_start(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    assert start(monkeypatch, "coordinator.deployment.key_volumes", "--help") == 0
    assert {"--coordinator", "--given"} <= set(capsys.readouterr().out.split())
    # Outside its container it gets as far as looking for the file that Compose mounts.
    with pytest.raises(FileNotFoundError, match="launch-file"):
        start(monkeypatch, "coordinator.deployment.as_owner", "--version")
