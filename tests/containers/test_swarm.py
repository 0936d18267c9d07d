import json
import os
import subprocess

import pytest
import tomli_w

from tests.containers.tools import (
    IMAGE,
    USER,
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
from tests.support.waiting import wait_for

pytestmark = pytest.mark.timeout(900)

STACK = "fadenum-test"


@pytest.fixture
def swarm(checkout):
    """A swarm of this machine alone, on loopback. Gives the machine's name in it."""
    if docker("info", "--format", "{{.Swarm.LocalNodeState}}") != "inactive":
        pytest.skip("this engine is in a swarm already, which the test must not disturb")
    bridge = "docker_gwbridge"  # joining a swarm makes it, and leaving does not remove it
    had_bridge = bridge in docker("network", "ls", "--format", "{{.Name}}").split()
    docker("swarm", "init", "--advertise-addr", "127.0.0.1", "--listen-addr", "127.0.0.1:2377")
    try:
        yield docker("node", "inspect", "self", "--format", "{{.Description.Hostname}}")
    finally:
        for container in containers():
            subprocess.run(["docker", "logs", container])  # shown if the test failed
        docker("swarm", "leave", "--force")
        if not had_bridge:
            subprocess.run(["docker", "network", "rm", bridge], capture_output=True)


def containers():
    return docker("ps", "--all", "--quiet", "--filter", f"label=com.docker.stack.namespace={STACK}").split()


def test_a_users_own_files_run_as_a_stack_whose_nodes_stay(own, swarm):
    host = {"name": swarm, "address": "127.0.0.1", "coordinator": True, "other_nodes": True}
    (own / "swarm.toml").write_text(tomli_w.dumps({"hosts": [host]}))
    options = ["--hosts", "swarm.toml", "--format", "swarm", "--stay", "--out", "stack"]
    in_image(own, "deploy", "own.toml", *own_network.OPTIONS, *options)
    docker(
        *("stack", "deploy", "--compose-file", "stack.yaml", "--resolve-image", "never", STACK),
        cwd=own / "stack",
        # By its id: for a name, a swarm first asks the registry.
        env=os.environ | {"FADENUM_IMAGE": inspect(IMAGE)["Id"]},
    )

    def ended(runs):
        tasks = map(
            json.loads, docker("stack", "ps", "--no-trunc", "--format", "{{json .}}", STACK).splitlines()
        )
        states = [(task["CurrentState"].split()[0], task["Error"]) for task in tasks]
        assert not any(error for _, error in states)
        return sorted(state for state, _ in states) == ["Complete"] * runs + ["Running"] * 3

    wait_for(lambda: ended(1), "the run to end")
    [run] = (own / "stack/results").iterdir()
    assert_identical(run, own / "inline")
    assert owners(run) == {USER}
    for container in containers():
        assert "can read the secret key" not in docker("logs", container, stderr=subprocess.STDOUT)

    [again] = [line.split() for line in printed_commands(own / "stack") if "service update" in line]
    call(*again[:-1], f"{STACK}_coordinator")
    wait_for(lambda: ended(2), "the second run to end")
    [second] = set(run.parent.iterdir()) - {run}
    assert (summary(second)["algorithm"], summary(second)["status"]) == ("schur", "complete")
