import errno
import json
import os
import re
import shutil
import subprocess
import tomllib

import jsonschema
import pytest
import yaml

from coordinator.scenario import load
from fadenum.commands.deploy import variables
from fadenum.deployment import folders
from fadenum.deployment.launchers import ready_compose_file
from node_agent.errors import InputError
from node_agent.wire import keys
from tests.support import own_network
from tests.support.needs import need
from tests.support.paths import DOCS, ROOT

HOSTS = ROOT / "deploy/hosts.toml"
PLACES = {"alpha": [None, "1", "2"], "beta": ["3", "4"], "gamma": ["5", "6"]}


@pytest.fixture
def deploy(tmp_path):
    def call(format, hosts=None, scenario=None, stay=False):
        folders.deploy(scenario or load("paper"), tmp_path / format, hosts, format, variables(), stay)
        return tmp_path / format

    return call


@pytest.fixture
def awkward(tmp_path):
    return load(own_network.write(tmp_path / "own") / "own.toml")


def services(path):
    return yaml.safe_load(path.read_text())["services"]


def after(flag, words):
    return words[words.index(flag) + 1]


def test_the_ready_file_is_what_the_template_gives():
    assert (ROOT / "compose/compose.yaml").read_text() == ready_compose_file(variables()), (
        "write it again: python -m fadenum.commands.deploy > compose/compose.yaml"
    )


@pytest.mark.parametrize(("format", "file"), [("compose", "compose.yaml"), ("swarm", "stack.yaml")])
def test_containers_get_every_variable_that_the_manual_names(deploy, format, file):
    manual = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    keys = re.findall(r"^\| `(channel|algorithm|problem|run|impairment|radio)\.(\w+)` \|", manual, re.M)
    named = {f"FADENUM_{section}_{key}".upper() for section, key in keys}
    named |= set(re.findall(r"FADENUM_[A-Z_]+", manual))
    named -= {f"FADENUM_{name}" for name in ("SECTION_KEY", "REQUIRE_CONTAINERS", "TEST_COMPOSE")}
    named -= {"FADENUM_IMAGE", "FADENUM_WATCH_PORT"}  # Compose itself reads these
    named -= {"FADENUM_BUILD_FOLDER", "FADENUM_CHECKED"}  # these are for building, and for a checkout
    found = services(deploy(format) / file)
    passed = found["coordinator"]["environment"] | found["node-1"]["environment"]
    named.remove("FADENUM_ALLOW_HOST")  # of the live page, which only Compose runs
    assert format == "swarm" or "FADENUM_ALLOW_HOST" in found["watch"]["environment"]
    assert "FADENUM_IMPAIRMENT_LOSS" in named <= passed.keys()
    assert all(value.startswith(f"${{{name}:-") for name, value in passed.items())


@pytest.mark.parametrize("hosts", [None, HOSTS])
def test_files_follow_the_compose_specification(deploy, shared, hosts):
    schema = json.loads((shared / "data/compose-spec.json").read_text())
    files = [*deploy("compose", hosts).rglob("compose.yaml"), deploy("swarm", hosts) / "stack.yaml"]
    assert len(files) == (4 if hosts else 2)
    for path in [*files, ROOT / "compose/compose.yaml"]:
        jsonschema.Draft7Validator(schema).validate(yaml.safe_load(path.read_text()))


@pytest.mark.parametrize("format", ["compose", "systemd"])
def test_a_machine_holds_only_its_own_secrets(deploy, format):
    out = deploy(format, HOSTS)
    secrets = {
        owner: keys.read_identity(out / name / "keys", owner).secret
        for name, owners in PLACES.items()
        for owner in owners
    }
    contents = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    for name, owners in PLACES.items():
        for owner in owners:
            [holder] = [path for path, content in contents.items() if secrets[owner].encode() in content]
            assert holder.parent == out / name / "keys"
            assert holder.stat().st_mode & 0o077 == 0
        assert keys.read_public(out / name / "keys") == keys.read_public(out / "alpha/keys")
        assert (out / name / "scenario").exists() == (name == "alpha")


def test_a_machine_listens_at_one_address_and_advertises_another(deploy):
    words = services(deploy("compose", HOSTS) / "gamma/compose.yaml")["node-6"]["command"]
    assert after("--listen", words) == "203.0.113.3:7401"
    assert after("--advertise", words) == "198.51.100.13:7401"
    assert after("--coordinator", words) == "198.51.100.11:7400"


def test_a_stack_pins_each_service_and_gives_it_one_secret_key(deploy):
    found = services(deploy("swarm", HOSTS) / "stack.yaml")
    for name, owners in PLACES.items():
        for owner in owners:
            service = found[f"node-{owner}" if owner else "coordinator"]
            assert service["deploy"]["placement"]["constraints"] == [f"node.hostname == {name}"]
            assert service["secrets"] == [keys.PUBLIC_FILE, keys.secret_file(owner)]


def test_start_scripts_pass_any_id_unchanged(deploy, awkward):
    out = deploy("systemd", scenario=awkward)
    (out / "venv/bin").mkdir(parents=True)
    (out / "venv/bin/fadenum").write_text("#!/bin/sh\nprintf '%s\\0' \"$@\"\n")
    (out / "venv/bin/fadenum").chmod(0o755)
    printed = [subprocess.check_output(["sh", script]) for script in out.glob("start/node-*.sh")]
    assert {after("--id", words.decode().split("\0")) for words in printed} == set(own_network.IDS)


@pytest.mark.parametrize(("stay", "variable", "seen"), [(False, "", ""), (True, "", "1"), (True, "0", "0")])
def test_a_units_node_stays_if_deployed_so_unless_a_variable_says_otherwise(deploy, stay, variable, seen):
    out = deploy("systemd", stay=stay)
    (out / "venv/bin").mkdir(parents=True)
    (out / "venv/bin/fadenum").write_text('#!/bin/sh\nprintf %s "$FADENUM_STAY"\n')
    (out / "venv/bin/fadenum").chmod(0o755)
    environment = os.environ | {"FADENUM_STAY": variable}
    assert subprocess.check_output(["sh", out / "start/node-1.sh"], env=environment, text=True) == seen


def test_units_pass_systemd_analyze(deploy, awkward):
    need(shutil.which("systemd-analyze"), "systemd-analyze is not installed")
    units = sorted(deploy("systemd", scenario=awkward).glob("units/*"))
    assert len(units) == 5
    verified = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    # A mistyped setting is only a warning. Those about the machine's own units are not ours.
    assert (verified.returncode, "fadenum" in verified.stderr) == (0, False), verified.stderr


def test_machines_get_time_to_join_unless_the_scenario_says_otherwise(deploy):
    assert load(deploy("compose", HOSTS) / "alpha/scenario").run.join_timeout_s == 600
    out = deploy("systemd", HOSTS, load("paper", {"run.join_timeout_s": 45}))
    assert load(out / "alpha/scenario").run.join_timeout_s == 45
    assert "FADENUM_WAIT:-45}" in (out / "beta/start/node-3.sh").read_text()


def test_a_default_warm_up_follows_a_later_change_of_length(deploy):
    assert load(deploy("compose") / "scenario", {"run.slots": 50}).run.warmup == 5
    own = load("paper", {"run.warmup": 7})
    assert load(deploy("swarm", scenario=own) / "scenario", {"run.slots": 50}).run.warmup == 7


def test_containers_can_read_the_scenario_and_the_results_whatever_the_umask(deploy, awkward):
    before = os.umask(0o077)
    try:
        out = deploy("compose", scenario=awkward)
    finally:
        os.umask(before)
    trace = tomllib.loads((out / "scenario/scenario.toml").read_text())["channel"]["file"]
    for name in (".", "scenario.toml", trace):
        assert (out / "scenario" / name).stat().st_mode & 0o004
    assert (out / "results").stat().st_mode & 0o777 == 0o755


def test_a_full_disk_leaves_no_half_deployment(deploy, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(shutil, "copytree", full)
    with pytest.raises(InputError, match="No space left"):
        deploy("compose", HOSTS)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_prints_what_to_run_and_never_overwrites(cli, tmp_path):
    done = cli("deploy", "--hosts", HOSTS, "--out", "my lab", "--json")
    assert "Open TCP ports 7400-7402 of 198.51.100.11" in done.stderr
    assert f"scp -rp '{tmp_path}/my lab/beta' 198.51.100.12:" in done.stderr
    assert [machine["ports"] for machine in json.loads(done.stdout)["machines"]] == [
        [7400, 7401, 7402],
        [7400, 7401],
        [7400, 7401],
    ]
    public = keys.read_public(tmp_path / "my lab/beta/keys")
    again = cli("deploy", "--hosts", HOSTS, "--out", "my lab")
    assert (again.returncode, "never overwritten" in again.stderr) == (2, True)
    assert keys.read_public(tmp_path / "my lab/beta/keys") == public


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--algorithm", "pdgsa"], "'pdsga'"), (["--hosts", "absent.toml"], "absent.toml")],
)
def test_bad_input_writes_nothing(cli, tmp_path, arguments, cause):
    done = cli("deploy", "--out", "lab", *arguments)
    assert (done.returncode, cause in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert not list(tmp_path.iterdir())


def test_a_rule_from_an_installed_package_is_pointed_out(cli, tmp_path):
    site = tmp_path / "site"
    (site / "my_rules-1.dist-info").mkdir(parents=True)
    (site / "my_rules-1.dist-info/METADATA").write_text("Name: my-rules\nVersion: 1\n")
    (site / "my_rules-1.dist-info/entry_points.txt").write_text("[fadenum.plugins]\nmine = my_rules\n")
    shutil.copy(own_network.EXAMPLES / "cautious.py", site / "my_rules.py")
    done = cli("deploy", "--algorithm", "cautious", "--out", "lab", env={"PYTHONPATH": str(site)})
    assert "needs my_rules" in done.stdout
    assert "PACKAGES" not in cli("deploy", "--set", "problem.name=fading-links", "--out", "ours").stdout
