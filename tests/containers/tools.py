"""Drives Docker and Compose as a user would, and reads what a run leaves."""

import json
import os
import re
import secrets
import subprocess
from contextlib import suppress

import numpy as np

from coordinator.record import Record
from coordinator.record.frames import FILE_NAME
from node_agent.errors import InputError
from tests.support.waiting import PATIENCE_S, wait_for

BASE = "fadenum-base:bookworm"
IMAGE = "fadenum:test"
OLDER = "tomli-w<1.0.1"  # a small library, in a version that the image would not take by itself
# Under root the user is played by another id, so that ownership is really put to the test.
USER = (os.getuid(), os.getgid()) if os.getuid() else (1234, 2345)


def call(*command, code=0, stderr=subprocess.PIPE, **options):
    words = list(map(str, command))
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=stderr, text=True, timeout=600, **options)
    assert done.returncode == code, f"{command}\n{done.stdout[-4000:]}\n{(done.stderr or '')[-4000:]}"
    return done.stdout


def docker(*arguments, **options):
    return call("docker", *arguments, **options).strip()


def inspect(container):
    return json.loads(docker("inspect", container))[0]


def build(checkout, image, packages=""):
    options = ["--network=none", "--build-arg", f"BASE_IMAGE={BASE}", "--build-arg", f"PACKAGES={packages}"]
    docker("build", *options, "--file", "compose/Dockerfile", "--tag", image, ".", cwd=checkout)


def in_image(folder, *arguments, entrypoint="fadenum", image=IMAGE):
    """Runs `fadenum` from the image, on the files of a folder."""
    options = ["--user", "{}:{}".format(*USER), "-v", f"{folder}:/work", "--entrypoint", entrypoint]
    return docker("run", "--rm", "--init", "--network=none", *options, image, *arguments)


def shell_in_image(folder, script, image=IMAGE):
    """Gives both of its outputs. A script that never ends fails."""
    return in_image(folder, "300", "sh", "-ec", f"exec 2>&1; {script}", entrypoint="timeout", image=image)


def printed_commands(deployment):
    """The command lines of its instructions."""
    return re.findall(r"^    (.+)$", (deployment / "README.txt").read_text(encoding="utf-8"), re.MULTILINE)


def give_to_user(folder):
    for path in (folder, *folder.rglob("*")):
        os.chown(path, *USER)
    return folder


def owners(folder):
    return {(path.stat().st_uid, path.stat().st_gid) for path in (folder, *folder.rglob("*"))}


class Project:
    """One folder's Compose file, under a name that nothing else on the machine has."""

    def __init__(self, command, folder):
        self.folder = folder
        if (folder / ".env").exists():
            [self.name] = re.findall(r"COMPOSE_PROJECT_NAME=(.+)", (folder / ".env").read_text())
            self._command = command
        else:
            self.name = f"fadenum-test-{secrets.token_hex(4)}"
            self._command = [*command, "--project-name", self.name]

    def __call__(self, *arguments, code=0, **variables):
        settings = {"BASE_IMAGE": BASE, "FADENUM_IMAGE": IMAGE, "FADENUM_WAIT": str(PATIENCE_S)}
        settings |= {f"FADENUM_{name.upper()}": str(value) for name, value in variables.items()}
        # Compose 1.29 shows a container's errors on its standard output, and later ones do not.
        options = {"code": code, "stderr": subprocess.STDOUT, "env": os.environ | settings}
        return call(*self._command, *arguments, cwd=self.folder, **options)

    def containers(self):
        label = "com.docker.compose"
        form = f'{{{{.Label "{label}.service"}}}} {{{{.ID}}}}'
        listed = docker("ps", "--all", "--filter", f"label={label}.project={self.name}", "--format", form)
        return dict(line.split() for line in listed.splitlines())

    def exit_codes(self):
        """Waits until every container has ended."""
        containers = self.containers()
        return dict(zip(containers, map(int, docker("wait", *containers.values()).split()), strict=True))


class LiveRun:
    """The one run under a results folder, while it is being written."""

    def __init__(self, results):
        self.folder = wait_for(lambda: next(results.glob(f"*/{FILE_NAME}"), None), "the run to start").parent
        wait_for(self._has_begun, "the first slots")

    def _has_begun(self):
        with suppress(InputError):  # its header may be half written
            return self.record.slots > 0

    @property
    def record(self):
        return Record(self.folder / FILE_NAME)

    def is_lost(self, node):
        kinds = [event["kind"] for event in self.record.events if event["node"] == node]
        return kinds.count("lost") > kinds.count("back")

    def wait_until_lost(self, *nodes):
        wait_for(lambda: all(map(self.is_lost, nodes)), f"the loss of {nodes}")

    def wait_until_all_hear_each_other(self):
        """Until a new update in which every node reported, and none missed a message of its peers."""
        since = self.record.slots

        def whole():
            record, updates = self.record, {}
            for batch in record.batches():
                for update, slot, timing in zip(batch.update, batch.slot, batch.timing, strict=True):
                    if slot > since and not timing[3]:
                        updates[update] = updates.get(update, 0) + 1
            return len(record.sizes) in updates.values()

        wait_for(whole, "an update with every node")
        wait_for(
            lambda: not any(self.is_lost(event["node"]) for event in self.record.events), "all to be back"
        )


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def trajectory(folder):
    """Every value that every node reported, as bytes, by update and node."""
    record, values = Record(folder / FILE_NAME), {}
    for batch in record.batches():
        parts = np.split(batch.values, np.cumsum(record.sizes[batch.node])[:-1])
        values |= {
            (u, n): part.tobytes() for u, n, part in zip(batch.update, batch.node, parts, strict=False)
        }
    return values


def assert_identical(folder, reference):
    ours, theirs = summary(folder), summary(reference)
    assert (ours["status"], ours["engine"], theirs["engine"]) == ("complete", "sockets", "inline")
    assert len(trajectory(folder)) == ours["updates"] * ours["nodes"] > 0
    assert trajectory(folder) == trajectory(reference)
    for key in ("eae", "mse_rate", "outage", "delivered_utility", "rates"):
        assert ours[key] == theirs[key]
