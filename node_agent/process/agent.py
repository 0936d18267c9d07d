"""The event loop of `fadenum node`.

state       on            becomes
any         setup         SETTING_UP: the share is built
SETTING_UP  peers         RUNNING: it says `ready`, and takes ticks
any         finish        IDLE
any         welcome       IDLE, if it comes from another coordinator than the last
any         stop          STOPPED
"""

import math
import os
import traceback
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from time import monotonic, sleep

import zmq

from node_agent import plugins
from node_agent.errors import ClusterError, FadenumError
from node_agent.node import CENTRE
from node_agent.process.control import GIVE_UP_S, Control, ControlState, KeyTrouble
from node_agent.process.driver import no_traffic
from node_agent.process.heartbeat import BackgroundBeat
from node_agent.process.log import Log
from node_agent.process.mesh import Mesh
from node_agent.process.participant import MOST_READS, Participant
from node_agent.text import printable
from node_agent.wire import codec
from node_agent.wire import messages as wire
from node_agent.wire.addresses import Address
from node_agent.wire.codec import BadMessage
from node_agent.wire.keys import Identity
from node_agent.wire.liveness import AwakeClock
from node_agent.wire.release import release
from node_agent.wire.transport import Socket, Transport, wait

OUT_OF_TOUCH_S = 1.0  # unheard by the coordinator for this long, a node suspects its own link first
PEER_WAIT_S = 0.005  # the longest wait for peers in which the coordinator goes unheard
RETRY_S = 3.0  # after which a node that stays tries again, since the same coordinator may refuse it again
LAST_WORDS_S = 0.3


class State(Enum):
    IDLE = auto()
    SETTING_UP = auto()
    RUNNING = auto()
    STOPPED = auto()


@dataclass(frozen=True)
class Settings:
    node_id: str
    coordinator: Address
    listen: Address
    advertise: Address | None  # a port of 0 stands for the one that is listened on
    identity: Identity | None
    wait_s: float
    machine: str = ""


def serve(settings: Settings, stay: bool = False) -> None:
    """Be a node until the coordinator says stop. One that stays then begins afresh, for the next."""
    if stay:
        settings = replace(settings, wait_s=max(settings.wait_s, GIVE_UP_S))
    while True:
        pause_s = 0.0
        with closing(Transport(settings.identity)) as transport:
            agent = Agent(settings, transport)
            try:
                agent.run()
            except FadenumError as error:
                if not stay or isinstance(error, KeyTrouble):
                    raise
                Log().say(str(error))
                pause_s = RETRY_S
        if not stay:
            return
        Log().say("waiting for the next coordinator")
        sleep(pause_s)


class Agent:
    def __init__(self, settings: Settings, transport: Transport) -> None:
        self._transport, self._id, self._machine = transport, settings.node_id, settings.machine
        self._coordinator: int | None = None  # its token
        self._clock, self._log = AwakeClock(), Log()
        self._counts: Counter[str] = Counter()
        self._traffic = no_traffic()
        self._inbox, bound = transport.listen(zmq.PULL, settings.listen)
        self._inbox.rcvtimeo = round(1000 * PEER_WAIT_S)
        self._log.say(f"fadenum {release()}: node {settings.node_id!r} listens on {bound}")
        host, port = settings.advertise or bound
        self._control = Control(
            transport,
            self._clock,
            self._log,
            settings.node_id,
            settings.coordinator,
            Address(host, port or bound.port),
            settings.wait_s,
        )
        self._mesh = Mesh(transport, self._clock, self._log, self._counts)
        self._background_beat = BackgroundBeat(self._beat_while_computing, self._give_up)
        self._part: Participant | None = None
        self._state = State.IDLE

    def run(self) -> None:
        try:
            self._loop()
            self._log.say("stopped by the coordinator")
        except Exception as error:
            reason = str(error) if isinstance(error, FadenumError) else f"{type(error).__name__}: {error}"
            self._control.send(codec.encode(wire.Failed(self._mesh.stamp.run, reason[:1000])))
            if isinstance(error, FadenumError):
                raise
            for line in traceback.format_exc().splitlines():  # a fault of ours, or a setup of another version
                self._log.say(line)
            raise ClusterError(f"the node failed: {printable(reason)}") from error
        finally:
            self._background_beat.stop()
            self._control.close()

    def _loop(self) -> None:
        reads = 0
        while self._state is not State.STOPPED:
            part, control = self._part, self._control.socket
            sockets = [self._inbox] if control is None else [control, self._inbox]
            ready = wait(sockets, part.next_event(), part.probes.due) if part else wait(sockets, math.inf)
            for sock in ready:
                self._read(sock)
            if (part := self._part) is not None:
                reads = reads + 1 if ready else 0
                backlog = reads % MOST_READS > 0 and part.realtime
                part.keep_time(unread_ticks=backlog and control in ready, unread_mail=backlog)
                self._await_peers(part)
            if (now := monotonic()) >= self._background_beat.next_beat and self._state is not State.STOPPED:
                self._background_beat.next_beat = now + wire.BEAT_S
                self._beat()

    def _await_peers(self, part: Participant) -> None:
        """While an update lacks only peers' messages, block on their socket: a poll costs far more."""
        if not part.node.done and self._mesh.links:
            until = min(part.next_event(), self._background_beat.next_beat) - PEER_WAIT_S - 1e-3
            try:
                while not part.node.done and monotonic() < until and part.outbox.due == math.inf:
                    self._read(self._inbox)
            except zmq.Again:
                return

    def _read(self, sock: Socket) -> None:
        frame = sock.recv(0, False)
        try:
            if sock is not self._inbox:
                self._on_control(codec.decode(frame.bytes))
            elif (message := self._mesh.admit(frame)) is not None and self._part is not None:
                self._part.receive(message)
        except BadMessage as bad:
            self._drop(bad.reason)

    def _drop(self, reason: str) -> None:
        self._counts[reason] += 1
        if self._counts[reason] == 1 and reason != "stale":
            self._log.say(f"dropped a message: {reason.replace('_', ' ')}. Further ones are only counted")

    def _on_control(self, message: wire.Message) -> None:
        """Act on a message from the coordinator."""
        if type(message) is wire.Refused:
            raise ClusterError(f"the coordinator refused this node: {printable(message.reason)}")
        if type(message) is wire.Abort:
            raise ClusterError(printable(message.reason))
        if self._control.silence_s > OUT_OF_TOUCH_S:
            self._mesh.reset_silence()
        self._control.hear()
        match message:
            case wire.Tick():
                self._current(message.run).take_tick(message, monotonic())
            case wire.Data() | wire.Again() | wire.Pong() if message.sender == CENTRE:
                self._current(message.run).receive(message)
            case wire.Beat():
                pass
            case wire.Busy():
                self._mesh.excuse(message.peer)
            case wire.Welcome():
                self._on_welcome(message.token)
            case wire.Setup():
                self._on_setup(message)
            case wire.Measure():
                self._current(message.run).measure()
            case wire.Peers():
                self._on_peers(message)
            case wire.Finish():
                if self._part is not None and (late := self._part.driver.take_receipts()):
                    self._control.send(codec.encode(wire.Receipts(self._part.stamp.run, late)))
                if self._part is not None and (meter := self._part.meter):
                    self._control.send(codec.encode(meter.costs(self._part.stamp.run, self._machine)))
                self._control.send(self._status(message.run, final=True))
                self._leave_run()
                self._state = State.IDLE
            case wire.Stop():
                self._state = State.STOPPED
            case _:
                raise BadMessage("malformed")

    def _current(self, run: int) -> Participant:
        if self._part is None or run != self._part.stamp.run:
            raise BadMessage("stale")
        return self._part

    def _on_welcome(self, token: int) -> None:
        """Another coordinator must get nothing of the last one's run, and may have a plugin's newer text."""
        if token == self._coordinator:
            return
        if self._coordinator is not None:
            self._leave_run()
            self._mesh.update(wire.Peers(0, []))
            self._counts.clear()
            self._traffic.clear()
            self._state = State.IDLE
        self._coordinator = token
        for path in filter(Path.is_file, plugins.files()):
            plugins.load_file(path)

    def _on_setup(self, setup: wire.Setup) -> None:
        self._background_beat.limit(setup.hung_after_s)
        self._state = State.SETTING_UP
        stamp = wire.Stamp(setup.run, setup.number, setup.incarnation)
        if self._part is None or self._part.stamp != stamp:
            self._leave_run()
            self._mesh.join(stamp)
            self._part = Participant(
                setup,
                self._mesh,
                self._control.send,
                self._counts,
                self._traffic,
                self._background_beat.sockets,
            )
            self._log.say(f"run {setup.run}: node number {setup.number}, incarnation {setup.incarnation}")

    def _on_peers(self, peers: wire.Peers) -> None:
        part = self._current(peers.run)
        self._mesh.update(peers)
        part.review_peers()
        if self._state is State.SETTING_UP:
            self._state = State.RUNNING
            self._control.send(codec.encode(wire.Ready(peers.run)))

    def _leave_run(self) -> None:
        if self._part is not None:
            self._counts.update(self._part.node.counts)
            self._part = None

    def _beat(self) -> None:
        self._clock.advance()
        if self._control.state is ControlState.SEARCHING or (self._part and self._part.node.update <= 0):
            self._transport.require_spare_file()
        self._control.maintain()
        while self._transport.strangers:
            self._transport.strangers.pop()
            self._drop("unknown_key")
        if self._part is not None:
            self._mesh.maintain()
            if self._control.silence_s <= OUT_OF_TOUCH_S:
                self._part.review_peers()
            self._part.driver.ask_again()
        if self._control.state is ControlState.JOINED:
            self._control.send(self._status(self._mesh.stamp.run, final=False))

    def _beat_while_computing(self) -> None:
        self._control.send(codec.encode(wire.Beat()))
        self._mesh.send_alive()

    def _give_up(self, reason: str) -> None:
        """In the heartbeat's thread. Nothing can take the main one back from the rule."""
        self._control.send(codec.encode(wire.Hung(self._mesh.stamp.run, reason[:1000])))
        self._log.say(f"Error: node {self._id!r} ends, because {reason}")
        sleep(LAST_WORDS_S)
        os._exit(ClusterError.exit_code)

    def _status(self, run: int, final: bool) -> bytes:
        part = self._part
        round_trips = part.probes.take_round_trips() if part else []
        self._mesh.note_round_trips(round_trips)
        status = wire.Status(
            run,
            counts=dict(self._counts + part.node.counts if part else self._counts),
            traffic=[(peer, messages, size) for peer, (messages, size) in self._traffic.items()],
            round_trips=round_trips,
            unheard=part.cut if part else [],
            log=self._log.take_unsent(),
            final=final,
        )
        return codec.encode(status)
