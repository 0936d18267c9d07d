"""A run from start to end: the opening, one of the two clocks, and the nodes' last statuses."""

import contextlib
import signal
from collections.abc import Callable, Iterator
from time import monotonic

from coordinator.engine.interrupts import deferred_interrupts
from coordinator.engine.progress import Progress
from coordinator.engine.sockets.clocks import Lockstep, Realtime
from coordinator.engine.sockets.cluster import Cluster, name_nodes
from coordinator.engine.sockets.record_writer import RecordWriter
from coordinator.engine.sockets.session import Phase, Session
from coordinator.model import Model
from coordinator.record import Recorder
from coordinator.record.status import Ending
from node_agent.errors import ClusterError
from node_agent.process.meter import Meter

INTERRUPTED_WAIT_S = 0.3  # the wait for the nodes' last counters after an interruption


def run_on(cluster: Cluster, model: Model, recorder: Recorder, progress: Progress) -> Ending:
    """The engine for a cluster that is already listening. Returns the run's status."""
    with deferred_interrupts() as interrupted:
        with cluster.kept_alive():
            writer = RecordWriter(cluster, model, recorder, progress)
        try:
            session = _open(cluster, model, writer, interrupted)
            if session is None:
                writer.commit(0, 0.0)
            else:
                _run_clock(session)
        finally:
            cluster.listener = None
    if session is not None and session.diverged_at is not None:
        return "diverged"
    if interrupted():
        return "terminated" if interrupted() == signal.SIGTERM else "interrupted"
    return "degraded" if writer.degraded else "complete"


@contextlib.contextmanager
def engine_on(cluster: Cluster) -> Iterator[Callable[[Model, Recorder, Progress], Ending]]:
    """An engine for several runs, each of which records its costs. Between them it keeps the nodes alive."""
    cluster.meter = Meter()
    with contextlib.ExitStack() as between_runs:

        def engine(model: Model, recorder: Recorder, progress: Progress) -> Ending:
            between_runs.close()
            status = run_on(cluster, model, recorder, progress)
            between_runs.enter_context(cluster.kept_alive())
            return status

        between_runs.enter_context(cluster.kept_alive())
        yield engine


def _open(
    cluster: Cluster, model: Model, writer: RecordWriter, interrupted: Callable[[], int]
) -> Session | None:
    """Give each node its share and make the opening exchange, afresh if one comes or goes meanwhile."""
    timeout_s = model.scenario.run.join_timeout_s
    while not interrupted():
        cluster.listener = None
        # A cluster that has run before goes on without the nodes that it has lost.
        if not cluster.has_run or not any(member.present for member in cluster.members):
            cluster.gather(timeout_s, interrupted, writer.note_present)
        writer.note_present()
        cluster.listener = session = Session(cluster, model, writer, interrupted)
        present = [member for member in cluster.members if member.present]
        for member in present:
            session.participants.send_setup(member)
        if not _await_nodes(session, _not_ready, "take a share of the problem"):
            continue
        if session.centre is not None:
            session.centre.set_active(session.participants.active)
        session.tick(0, monotonic())
        if _await_nodes(session, lambda opening: list(opening.rounds[0].sent), "finish the opening exchange"):
            del session.rounds[0]
            cluster.has_run = True
            for member in cluster.members:
                if not member.present:
                    writer.event(0, member.number, "lost", "before this run began")
            return session
    return None


def _not_ready(session: Session) -> list[int]:
    participants = session.participants
    return [
        number for number in participants.active if not participants.is_ready(session.cluster.members[number])
    ]


def _await_nodes(session: Session, pending: Callable[[Session], list[int]], task: str) -> bool:
    """True once no node is pending. False if the opening has to begin again."""
    clock, timeout_s = session.cluster.clock, session.model.scenario.run.join_timeout_s
    deadline = clock.now + max(timeout_s, 2 * session.model.scenario.run.lost_after_s + 2)
    while session.phase is Phase.OPENING and not session.interrupted():
        if not (late := pending(session)):
            return True
        if clock.now > deadline:
            causes = "".join(
                f"\n  node {peer.id!r} cannot reach node {node.id!r} at {node.address}"
                for node, peer in session.participants.cuts()[:20]
            )
            hint = "\nCheck --advertise, the firewall, and that all key folders match." if causes else ""
            names = name_nodes([session.model.nodes[number] for number in sorted(late)])
            raise ClusterError(f"{names} joined, but did not {task} within {timeout_s:g} s{causes}{hint}")
        session.cluster.require_spare_file()
        session.serve()
    return False


def _run_clock(session: Session) -> None:
    clock = Realtime(session) if session.realtime else Lockstep(session)
    try:
        clock.run()
    except ClusterError:
        with contextlib.suppress(ClusterError):  # the first error is the one to tell
            session.commit(clock.slots_over(), clock.elapsed_s())
        raise
    slots, elapsed_s = clock.slots_over(), clock.elapsed_s()
    session.commit(slots, elapsed_s)
    # A node that froze or hung just before the end is found out here: it answers, or it is declared lost.
    session.finish()
    began = session.cluster.clock.now
    interrupted_limit = monotonic() + INTERRUPTED_WAIT_S
    limit_s = 2 * session.model.scenario.run.lost_after_s + 2
    while session.unfinished and session.cluster.clock.now - began < limit_s:
        if session.computing(session.unfinished):
            began = session.cluster.clock.now
        if session.interrupted() and monotonic() > interrupted_limit:
            break
        session.serve()
    session.commit(slots, elapsed_s)
