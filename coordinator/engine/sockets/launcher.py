"""A cluster on this machine: one process for each node, on loopback, with throwaway keys."""

import contextlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import loky

from coordinator.engine.progress import Progress
from coordinator.engine.sockets.cluster import Cluster
from coordinator.engine.sockets.phases import run_on
from coordinator.engine.sockets.telemetry import log_file
from coordinator.model import Model
from coordinator.record import Recorder
from coordinator.record.status import Ending
from coordinator.search_path import search_path
from coordinator.writing import open_to_append
from node_agent import plugins
from node_agent.errors import ClusterError
from node_agent.text import printable
from node_agent.wire import keys
from node_agent.wire.addresses import Address
from node_agent.wire.transport import require_posix

WAIT_S = 15  # for which a node looks for a coordinator that was killed while the node was starting
EXIT_S = 0.5


def run_local(model: Model, recorder: Recorder, progress: Progress, folder: Path) -> Ending:
    """The engine of `fadenum run`."""
    with local_cluster(model, folder) as cluster:
        return run_on(cluster, model, recorder, progress)


@contextlib.contextmanager
def local_cluster(model: Model, folder: Path) -> Iterator[Cluster]:
    """A cluster whose nodes start when it gathers, log to `folder`/logs, and do not outlive the block."""
    require_posix()
    with contextlib.ExitStack() as stack:
        try:
            key_folder = stack.enter_context(_key_folder())
            keys.generate(model.nodes).write(key_folder)
            (folder / "logs").mkdir(exist_ok=True)
        except OSError as error:
            raise ClusterError(f"cannot write {error.filename or 'the keys'}: {error.strerror}") from None
        identity = keys.read_identity(key_folder, keys.COORDINATOR)
        children: list[subprocess.Popen[bytes]] = []
        stack.callback(_end, children)
        lost_after_s = model.scenario.run.lost_after_s
        cluster = stack.enter_context(Cluster(model.nodes, Address("127.0.0.1", 0), identity, lost_after_s))
        cluster.local = True
        cluster.telemetry.file_logs(folder, first_incarnation=2)
        at_once = 2 * loky.cpu_count() + 2  # it heeds affinity, and a container's quota
        cluster.while_gathering = lambda: _launch_some(cluster, children, at_once, key_folder, folder)
        yield cluster


@contextlib.contextmanager
def _key_folder() -> Iterator[Path]:
    """Should we be killed, a shell in a session of its own sees its pipe close, and removes the folder."""
    folder = tempfile.mkdtemp(prefix="fadenum-keys-")
    command = ["/bin/sh", "-c", 'exec 3<&0; (read _ <&3; rm -rf -- "$0") >/dev/null 2>&1 &', folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as shell:
        try:
            shell.wait()
            yield Path(folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _launch_some(
    cluster: Cluster, children: list[subprocess.Popen[bytes]], at_once: int, key_folder: Path, folder: Path
) -> None:
    """Start nodes a few at a time: a hundred interpreters at once would starve those that have joined."""
    starting = 0
    for member, child in zip(cluster.members, children, strict=False):
        if not member.present and not cluster.has_run and child.poll() is not None:
            path = log_file(folder, member.id)
            last = path.read_text(encoding="utf-8", errors="replace").strip().splitlines()[-1:]
            raise ClusterError(
                f"node {member.id!r} ended with code {child.returncode} before the run began: "
                f"{printable(''.join(last))} (see {path})"
            )
        starting += member.incarnation == 0
    room = max(0, at_once - starting)
    for member in cluster.members[len(children) :][:room]:
        children.append(_launch(member.id, cluster.address, key_folder, log_file(folder, member.id)))


def own_command(*arguments: str) -> tuple[list[str], dict[str, str]]:
    """A `fadenum` command with our plugins, and its environment."""
    # -P and our own search path: it imports what we import, whatever lies in the working directory.
    command = [sys.executable, "-P", "-m", "fadenum", *arguments]
    for path in plugins.files():
        command += ["--plugin", str(path)]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(search_path())}
    environment.pop("FADENUM_PLUGIN", None)
    return command, environment


def _launch(node_id: str, coordinator: Address, key_folder: Path, log: Path) -> subprocess.Popen[bytes]:
    where = "--coordinator", str(coordinator), "--keys", str(key_folder)
    in_utf8 = os.fsdecode(node_id.encode())  # the locale may have no bytes for it
    command, environment = own_command("node", "--id", in_utf8, *where, "--wait", str(WAIT_S))
    try:
        with open_to_append(log) as file:
            file.write(os.fsencode(f"To start this node again while the run lasts: {shlex.join(command)}\n"))
            return subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=environment
            )
    except (OSError, ValueError) as error:
        raise ClusterError(f"cannot start node {node_id!r}: {getattr(error, 'strerror', error)}") from None


def _end(children: list[subprocess.Popen[bytes]]) -> None:
    """Those that heard the coordinator's Stop are leaving already. The rest are frozen, or never joined."""
    deadline = time.monotonic() + EXIT_S
    try:
        for child in children:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(max(0.0, deadline - time.monotonic()))
    finally:  # also on a second Ctrl-C
        for child in children:
            child.kill()
        for child in children:
            child.wait()
