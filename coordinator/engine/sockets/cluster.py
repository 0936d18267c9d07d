"""The coordinator's port and the node processes that have joined it. One cluster serves many runs."""

import contextlib
import logging
import secrets
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import Protocol, Self

import zmq

from coordinator.engine.sockets.members import Member, Members, Refusal
from coordinator.engine.sockets.telemetry import Telemetry
from node_agent.errors import ClusterError, FadenumError
from node_agent.process.meter import Meter
from node_agent.text import printable
from node_agent.wire import codec
from node_agent.wire import messages as wire
from node_agent.wire.addresses import Address
from node_agent.wire.codec import BadHello, BadMessage
from node_agent.wire.keys import Identity
from node_agent.wire.liveness import AwakeClock
from node_agent.wire.release import release
from node_agent.wire.transport import DONTWAIT, SEND_MORE, Transport, events, wait

log = logging.getLogger("fadenum")

BEAT = codec.encode(wire.Beat())
STOP_WAIT_S = 0.5
LATECOMERS_S = 5.0  # for which a coordinator that fails at its start stays to tell the nodes that come
MOST_REFUSALS = 20
HANDSHAKE_FAULTS: dict[int, str] = {  # libzmq does not say where such a client is
    zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC: "a key folder with another public key for the coordinator",
    zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH: "only one of the node and the coordinator has --keys",
}


class Listener(Protocol):
    """The run in progress."""

    def on_message(self, member: Member, message: wire.Message) -> None: ...
    def on_joined(self, member: Member) -> None: ...
    def on_lost(self, member: Member, why: str) -> None: ...
    def on_busy(self, member: Member) -> None: ...
    def on_beat(self) -> None: ...


class Cluster:
    def __init__(
        self, node_ids: Sequence[str], listen: Address, identity: Identity | None, lost_after_s: float
    ) -> None:
        release()  # now, while the files are still those that were imported
        self._transport = Transport(identity)
        try:
            self._router, self.address = self._transport.listen(zmq.ROUTER, listen)
        except BaseException:
            self._transport.close()
            raise
        self._monitor = self._transport.watch(self._router, zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        self.require_spare_file = self._transport.require_spare_file
        keys = [self._transport.key_of(node_id) for node_id in node_ids]
        self._members = Members(node_ids, keys, lost_after_s)
        self.members = self._members.all
        self.clock = AwakeClock()
        self.telemetry = Telemetry()
        self.counts: Counter[str] = Counter()  # of what the coordinator dropped
        self.listener: Listener | None = None
        self.has_run = False
        self.awaits_latecomers = False
        self.local = False  # we start the nodes ourselves
        self.meter: Meter | None = None  # with one, each run records what it cost every process
        self.machine = ""  # the user's name for ours
        self.while_gathering: Callable[[], None] = lambda: None
        self._refusals: list[str] = []
        self._next_beat = 0.0
        self._token = secrets.randbits(52)
        self._farewell: wire.Stop | wire.Abort | None = None
        self._told: set[str] = set()  # the ids of the nodes that have had it

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object = None, error: BaseException | None = None, __: object = None) -> None:
        """Tell every node to stop, or why we failed. One that is frozen finds the message when it thaws."""
        self.listener = None
        try:
            self._settle_claims(closing=True)
            self._farewell = wire.Stop()
            if isinstance(error, Exception):
                cause = str(error) if isinstance(error, FadenumError) else repr(error)
                self._farewell = wire.Abort(f"the coordinator failed: {cause[:2000]}")
            for member in self.members:
                if member.hello is not None:
                    self._bid_farewell(member.route, member.hello)
            until = monotonic() + STOP_WAIT_S
            while monotonic() < until and any(m.present and m.hung_up is None for m in self.members):
                if wait([self._router], until):
                    self._read()
            if isinstance(error, Exception) and self.awaits_latecomers:
                until = monotonic() + LATECOMERS_S
                while monotonic() < until and any(m.id not in self._told for m in self.members):
                    if wait([self._router], until):
                        self._read()
        finally:
            self._router.disable_monitor()
            self._router.linger = 100
            self._transport.close()

    def send(self, member: Member, frame: bytes) -> None:
        """Never blocks. A frozen node's queue fills up, and then its messages are dropped and counted."""
        if member.route is None:
            return
        try:
            self._router.send(member.route, SEND_MORE)
            self._router.send(frame, DONTWAIT)
        except zmq.ZMQError as error:
            if error.errno == zmq.EHOSTUNREACH and member.hung_up is None:
                member.hung_up = self.clock.now
            self.counts["undelivered"] += member.present

    def dismiss(self, member: Member, why: str) -> None:
        """Take a node for lost, whatever else this connection brings."""
        if member.route is not None:
            self._members.by_route.pop(member.route, None)
        member.route = None
        if member.present:
            member.present = False
            self._tell_lost(member, why)

    def serve(self, until: float | None = None) -> bool:
        """Handle one message, waiting for it no later than `until`, and never long. False if none came."""
        came = (until is None or bool(wait([self._router], until))) and self._read()
        if monotonic() >= self._next_beat:
            self._beat()
        return came

    def gather(
        self, timeout_s: float, interrupted: Callable[[], int], waiting: Callable[[], None] = lambda: None
    ) -> None:
        """Wait until every node is present. The wait starts again whenever one joins for the first time."""
        joined, deadline = -1, 0.0
        while not interrupted() and (missing := [m.id for m in self.members if not m.present]):
            if joined != (joined := sum(member.incarnation > 0 for member in self.members)):
                deadline = self.clock.now + timeout_s
            if self.clock.now > deadline:
                self.awaits_latecomers = False
                refused = "".join(f"\n  refused: {reason}" for reason in self._refusals)
                raise ClusterError(
                    f"{name_nodes(missing)} did not join the coordinator at {self.address} within "
                    f"{timeout_s:g} s (run.join_timeout_s){refused}"
                )
            self.require_spare_file()
            self.while_gathering()
            waiting()
            self.serve()

    @contextlib.contextmanager
    def kept_alive(self) -> Iterator[None]:
        """Between runs: a thread answers the nodes while the caller does something long."""
        leave = threading.Event()

        def keep() -> None:
            while not leave.is_set():
                self.serve()

        thread = threading.Thread(target=keep, daemon=True)
        thread.start()
        try:
            yield
        finally:
            leave.set()
            thread.join()

    def _read(self) -> bool:
        try:
            route = self._router.recv()
        except zmq.Again:
            return False
        frame = self._router.recv(copy=False)
        try:
            if frame.more:
                while self._router.recv(copy=False).more:
                    pass
                raise BadMessage("malformed")
            self._dispatch(route, self._transport.sender_key(frame), codec.decode(frame.bytes))
        except BadHello as bad:
            self._refuse(route, bad.fault)
        except Refusal as refusal:
            self._refuse(route, str(refusal))
        except BadMessage as bad:
            self.counts[bad.reason] += 1
            if bad.reason == "malformed" and route not in self._members.by_route:
                self._refuse(route, "its first message is not a hello, as one frame with one msgpack array")
        return True

    def _dispatch(self, route: bytes, key: str | None, message: wire.Message) -> None:
        if type(message) is wire.Hello:
            if self._farewell is not None:
                if message.node not in self._told:  # one that stays is back at once, for the next coordinator
                    self._bid_farewell(route, message)
            elif newcomer := self._members.on_hello(route, key, message, self.clock.now):
                self._welcome(newcomer)
            return
        if type(message) is wire.Echo:
            if (busy := self._members.on_echo(route, key, message, self.clock.now)) and self.listener:
                self.listener.on_busy(busy)
            return
        member = self._members.by_route.get(route)
        if member is None:
            if type(message) is wire.Beat:  # from a process whose hello is not decided yet
                return
            raise BadMessage("stale")
        if key != member.key:  # a client chooses its own route, so only the key says who it is
            raise BadMessage("impostor")
        if type(message) is wire.Bye:
            self.dismiss(member, "it was stopped")
            return
        member.heard = self.clock.now
        if type(message) is not wire.Beat:
            member.spoke = member.heard
        if not member.present:
            member.present, member.hung_up, member.spoke = True, None, member.heard
            self._welcome(member)
        if type(message) is wire.Status:
            self.telemetry.absorb(member, message)
        if type(message) is not wire.Beat and self.listener is not None:
            self.listener.on_message(member, message)

    def _welcome(self, member: Member) -> None:
        present = sum(other.present for other in self.members)
        log.info("node %r is at %s (%d of %d)", member.id, member.address, present, len(self.members))
        self.send(member, BEAT if member.speaks_protocol_1 else codec.encode(wire.Welcome(self._token)))
        if self.listener is not None:
            self.listener.on_joined(member)

    def _tell_lost(self, member: Member, why: str) -> None:
        if self.listener is not None:
            self.listener.on_lost(member, why)

    def _refuse(self, route: bytes, reason: str) -> None:
        self.counts["refused"] += 1
        self._note_refusal(reason)
        self._send_to(route, wire.Refused(reason))

    def _bid_farewell(self, route: bytes | None, hello: wire.Hello) -> None:
        self._told.add(hello.node)
        self._send_to(route, self._farewell if self._farewell and hello.version > 1 else wire.Stop())

    def _send_to(self, route: bytes | None, message: wire.Message) -> None:
        if route is not None:
            with contextlib.suppress(zmq.ZMQError):
                self._router.send_multipart([route, codec.encode(message)], DONTWAIT)

    def _note_refusal(self, reason: str) -> None:
        reason = printable(reason)
        if reason not in self._refusals and len(self._refusals) < MOST_REFUSALS:
            self._refusals.append(reason)
            log.warning("Refused a node: %s", reason)

    def _beat(self) -> None:
        self._next_beat = monotonic() + wire.BEAT_S
        self.clock.advance()
        while self._transport.strangers:
            self.counts["unknown_key"] += 1
            self._note_refusal(f"a key that is not in public.json, from {self._transport.strangers.pop()}")
        for _, fault in events(self._monitor):
            if fault in HANDSHAKE_FAULTS:
                self.counts["unknown_key"] += 1
                self._note_refusal(HANDSHAKE_FAULTS[fault])
        for member in self.members:
            if member.present:
                self.send(member, BEAT)
                if member.hello is not None and self.clock.now - member.spoke > 1.5 * wire.BEAT_S:
                    self._send_to(member.echo_route, wire.Echo(member.id, member.hello.token))
        for member, why in self._members.find_lost(self.clock.now):
            self._tell_lost(member, why)
        self._settle_claims()
        if self.listener is not None:
            self.listener.on_beat()

    def _settle_claims(self, closing: bool = False) -> None:
        admitted, refused = self._members.settle_claims(self.clock.now, closing)
        for member in admitted:
            self._welcome(member)
        for route, reason in refused:
            self._refuse(route, reason)


def name_nodes(node_ids: Sequence[str], most: int = 20) -> str:
    names = ", ".join(map(repr, node_ids[:most]))
    rest = f" and {len(node_ids) - most} more" if len(node_ids) > most else ""
    return f"{'node' if len(node_ids) == 1 else 'nodes'} {names}{rest}"
