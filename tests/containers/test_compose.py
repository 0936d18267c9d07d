import ipaddress
import json
import os
import shlex
import shutil
import socket
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.request import urlopen

import pytest
import tomli_w

import fadenum
from coordinator.scenario import load
from fadenum.commands.deploy import variables
from fadenum.deployment import folders
from tests.containers.tools import (
    OLDER,
    USER,
    LiveRun,
    assert_identical,
    call,
    docker,
    in_image,
    inspect,
    owners,
    printed_commands,
    summary,
)
from tests.support import own_network
from tests.support.studies import relay
from tests.support.waiting import wait_for

# The first test also waits for the image, and on a new machine for its base.
pytestmark = pytest.mark.timeout(900)

NODES = [f"node-{number}" for number in range(1, 7)]
PATIENT = "run.lost_after_s=60"
FOR_SCRIPTS = ("up", "--exit-code-from", "coordinator", "coordinator")


def test_the_shipped_file_gives_the_inline_result_and_a_second_run_leaves_it_alone(checkout, compose):
    project, results = compose(checkout / "compose"), checkout / "compose/results"
    assert "can read the secret key" not in project("up", "--build", slots=200, set=PATIENT)
    assert project.exit_codes() == dict.fromkeys(["keys", "coordinator", *NODES], 0)
    [first] = results.iterdir()
    assert (first / "report.html").is_file()
    in_image(checkout, "run", "--slots", 200, "--engine", "inline", "--out", "inline")
    assert_identical(first, checkout / "inline")

    kept = {path: path.read_bytes() for path in first.rglob("*") if path.is_file()}
    project("up", algorithm="schur", latency=1, periods="100,50", seconds=0.5, set=PATIENT)
    [second] = set(results.iterdir()) - {first}
    study = json.loads((second / "latency.json").read_text())
    assert (study["algorithm"], [row["period_ms"] for row in study["periods"]]) == ("schur", [100, 50])
    assert (second / "report.html").is_file()
    assert {path: path.read_bytes() for path in kept} == kept
    assert owners(results) == {USER}


def test_the_live_page_reads_a_private_deployment_on_loopback_alone_and_goes_down_with_it(deployed):
    before = os.umask(0o077)
    try:
        project = deployed("mine")
    finally:
        os.umask(before)
    fadenum.run(relay(), project.folder / "results" / "done")
    [switch_on] = [command for command in printed_commands(project.folder) if "watch" in command]
    call("sh", "-c", switch_on, cwd=project.folder)
    project("--profile", "watch", "up", "--detach", "--no-build", "--no-deps", "watch", watch_port=0)
    [published] = inspect(project.containers()["watch"])["NetworkSettings"]["Ports"]["8750/tcp"]
    assert published["HostIp"] == "127.0.0.1"

    def status():
        with suppress(OSError), urlopen(f"http://127.0.0.1:{published['HostPort']}/state") as reply:
            return json.load(reply)["status"]

    wait_for(lambda: status() == "Ended, complete: 60 of 60 slots.", "the page to show the run")
    project("down")
    assert not project.containers()


def test_the_file_of_the_first_release_runs_on_this_image(compose, tmp_path):
    shutil.copy(Path(__file__).with_name("compose-0.1.0.yaml"), tmp_path / "compose.yaml")
    project = compose(tmp_path)
    project("up", "--no-build", slots=20, set=PATIENT)
    assert project.exit_codes() == dict.fromkeys(["keys", "coordinator", *NODES], 0)
    assert [summary(run)["status"] for run in (tmp_path / "results").iterdir()] == ["complete"]


@pytest.fixture
def deployed(compose, tmp_path):
    """A small deployment for one machine, in a folder that is always named lab."""

    def deploy(parent, stay=False):
        scenario = load("kelly-line", {"run.slots": 40, "run.lost_after_s": 60})
        folders.deploy(scenario, tmp_path / parent / "lab", None, "compose", variables(), stay)
        return compose(tmp_path / parent / "lab")

    return deploy


def test_a_script_gets_the_runs_exit_code_and_nodes_end_with_the_cause(deployed):
    project = deployed("mine")
    assert shlex.join(["docker", "compose", "up", "--build", *FOR_SCRIPTS[1:]]) in printed_commands(
        project.folder
    )
    # So long a wait that only being told can end the nodes.
    assert "did you mean 'pdsga'" in project(*FOR_SCRIPTS, code=2, algorithm="pdgsa", wait=3600)
    for name, code in project.exit_codes().items():
        if name.startswith("node"):
            assert (code, "did you mean 'pdsga'" in project("logs", name)) == (3, True)

    project(*FOR_SCRIPTS, impairment_loss=0.125)
    assert set(project.exit_codes().values()) == {0}
    [run] = (project.folder / "results").iterdir()
    assert (summary(run)["status"], load(run).impairment.loss) == ("complete", 0.125)


def node_starts(project):
    """Which node containers there are, whether they run, and since when."""
    states = {id_: inspect(id_)["State"] for name, id_ in project.containers().items() if "node" in name}
    return {id_: (state["Running"], state["StartedAt"]) for id_, state in states.items()}


def test_nodes_stay_through_a_failed_start_for_another_rule_and_channel_and_for_advice(deployed):
    project = deployed("mine", stay=True)
    project(*FOR_SCRIPTS, code=2, slots="many")
    nodes = node_starts(project)
    project(*FOR_SCRIPTS, algorithm="schur", channel="rayleigh", channel_doppler_hz=5, strict=1)
    assert node_starts(project) == nodes and all(running for running, _ in nodes.values())
    [run] = map(load, (project.folder / "results").iterdir())
    assert (run.algorithm.name, run.channel.model) == ("schur", "rayleigh")

    project(*FOR_SCRIPTS, advise=1, rules="schur", periods=100, seconds=0.5, budget=1, channel="ring")
    [folder] = (project.folder / "results").glob("*-advice-*")
    advice = json.loads((folder / "advice.json").read_text())
    assert (advice["algorithm"], advice["status"], node_starts(project)) == ("schur", "complete", nodes)
    assert len({process["host"] for process in advice["processes"]}) == 1  # the containers share its cores


def test_deployments_in_folders_of_one_name_keep_their_own_containers(deployed):
    first, second = deployed("first"), deployed("second")
    assert (first.folder / ".env").exists()  # or these tests would name the projects themselves
    first("up", "keys")
    before = first.containers()
    second("up", "keys")
    assert first.containers() == before
    assert second.containers().keys() == before.keys() == {"keys"}
    assert not set(second.containers().values()) & set(before.values())


def address(container):
    [attachment] = inspect(container)["NetworkSettings"]["Networks"].values()
    return ipaddress.ip_address(attachment["IPAddress"])


def test_nodes_rejoin_and_stop_keeps_the_record(checkout, compose, tmp_path):
    # This copy is ours, not USER's: under root that tries the handing over of the results.
    shutil.copytree(
        checkout / "compose", tmp_path / "compose", ignore=shutil.ignore_patterns("results", "*.whl")
    )
    project, results = compose(tmp_path / "compose"), tmp_path / "compose/results"
    project("up", "--detach", clock="realtime", update_period=20, slots=60_000, set="run.lost_after_s=2")
    run, containers = LiveRun(results), project.containers()
    for name in ("coordinator", "node-3"):
        assert docker("exec", containers[name], "ls", "keys").split() == [f"{name}.secret", "public.json"]
        processes = docker("top", containers[name], "-eo", "pid,uid,comm").splitlines()
        [user] = [line.split()[1] for line in processes if line.endswith("fadenum")]
        assert user != "0"
    run.wait_until_all_hear_each_other()

    killed, cut = containers["node-2"], containers["node-5"]
    [network] = inspect(cut)["NetworkSettings"]["Networks"]
    before = {container: address(container) for container in (killed, cut)}
    docker("network", "disconnect", network, cut)
    docker("kill", killed)
    run.wait_until_lost("2", "5")
    # Docker hands out the lowest free address, so in this order each comes back at the other's.
    for container in sorted(before, key=before.get, reverse=True):
        docker(*(["start"] if container == killed else ["network", "connect", network]), container)
    assert all(address(container) != old for container, old in before.items())
    run.wait_until_all_hear_each_other()

    slots = run.record.slots
    assert inspect(containers["coordinator"])["Config"]["StopTimeout"] == 2
    project("stop", "--timeout", 60)  # on a busy machine, time for the results to be handed over
    assert [code for name, code in project.exit_codes().items() if name in NODES] == [0] * 6
    assert (run.record.status, run.record.slots >= slots) == ("interrupted", True)
    assert not any(map(run.is_lost, "123456"))
    assert owners(results) == {(os.getuid(), os.getgid())}
    settings = load(run.folder).run
    assert (settings.clock, settings.update_period) == ("realtime", 20)


def free_ports(address, count):
    """The first of so many consecutive ports, below those that the kernel hands out."""
    for first in range(21_000, 30_000, count):
        with ExitStack() as held:
            try:
                for port in range(first, first + count):
                    held.enter_context(socket.create_server((address, port)))
            except OSError:
                continue
        return first
    pytest.fail(f"no free ports at {address}")


def follow_offline_instructions(deployment, wheels):
    """Those for the machine with internet, whose part a folder of wheels plays."""
    lines = [line.removeprefix("sudo ") for line in printed_commands(deployment)]
    first = next(index for index, line in enumerate(lines) if "offline.sh wheels" in line)
    script = "\n".join(lines[first : lines.index("docker load -i base.tar")])
    index = {"PYTHON": sys.executable, "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(wheels)}
    # Twice, to get the very set from which the image was built: that build is then in Docker's cache.
    for packages, commands in (("", lines[first]), (OLDER, script)):
        call("sh", "-ec", commands, cwd=deployment, env=os.environ | index | {"PACKAGES": packages})


def test_a_users_own_files_run_on_two_machines_that_start_nodes_first_and_stay(own, wheels, compose):
    a, b, c = own_network.IDS
    hosts = [
        {"name": "near", "address": "127.0.0.2", "coordinator": True, "nodes": [b]},
        {"name": "far", "address": "127.0.0.3", "nodes": [a, c]},
    ]
    for host in hosts:
        host["port"] = free_ports(host["address"], 2)
    (own / "hosts.toml").write_text(tomli_w.dumps({"hosts": hosts}), encoding="utf-8")
    # From the image, where fadenum is installed from a wheel and there is no checkout.
    in_image(
        own, "deploy", "own.toml", *own_network.OPTIONS, "--hosts", "hosts.toml", "--stay", "--out", "lab"
    )
    near, far = compose(own / "lab/near"), compose(own / "lab/far")
    follow_offline_instructions(own / "lab", wheels)
    assert (far.folder / "base.tar").is_file()
    assert {wheel.name for wheel in far.folder.glob("source/compose/wheels/*")} == {
        wheel.name for wheel in wheels.iterdir()
    }

    far("up", "--build", "--detach")
    first = [container for name, container in far.containers().items() if name != "keys"]
    wait_for(lambda: all("fadenum" in docker("top", node, "-eo", "pid,comm") for node in first), "the nodes")
    near("up", "--build", *FOR_SCRIPTS[1:])
    [run] = (near.folder / "results").iterdir()
    assert_identical(run, own / "inline")
    assert (summary(run)["algorithm"], summary(run)["channel_changes"]) == ("cautious", 5)
    assert owners(run) == {USER}

    nodes = node_starts(near) | node_starts(far)
    near(*FOR_SCRIPTS, algorithm="pdsga")
    [second] = set(run.parent.iterdir()) - {run}
    assert (summary(second)["algorithm"], summary(second)["status"]) == ("pdsga", "complete")
    assert node_starts(near) | node_starts(far) == nodes
