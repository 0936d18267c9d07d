"""A node's link to the coordinator: finding it, finding it again, and saying why that fails.

    state      on                                          becomes
    any        a message from the coordinator              JOINED
    JOINED     silence                                     CUT_OFF
    JOINED     the connection closes                       ORPHANED
    CUT_OFF    a new connection closes                     ORPHANED
    CUT_OFF    long silence, and the port is closed        ORPHANED
    ORPHANED   long silence, and the port is not closed    CUT_OFF

In every state but JOINED it dials again and again. SEARCHING and CUT_OFF end in an error after `wait_s`, and
ORPHANED after `GIVE_UP_S`.
"""

import math
import random
import socket
from contextlib import suppress
from enum import Enum, auto

import zmq

from node_agent.errors import ClusterError
from node_agent.process.echo import Mirror
from node_agent.process.log import Log
from node_agent.wire import codec
from node_agent.wire.addresses import Address, Lookup, local_host
from node_agent.wire.keys import COORDINATOR
from node_agent.wire.liveness import DIAL_S, REDIAL_AFTER_S, AwakeClock, redial_due
from node_agent.wire.messages import VERSION, Beat, Bye, Echo, Hello
from node_agent.wire.release import release
from node_agent.wire.transport import DONTWAIT, Socket, Transport, events

GIVE_UP_S = 15.0  # of silence from a coordinator that has died; a cut may last for `wait_s`
BYE_LINGER_MS = 300
ANSWER_ROUND_TRIPS = 4  # from TCP's connection until the answer to `hello`


class KeyTrouble(ClusterError):
    """No later coordinator of this deployment would do better."""


class ControlState(Enum):
    SEARCHING = auto()  # the coordinator has never answered
    JOINED = auto()
    CUT_OFF = auto()  # it has fallen silent, as behind a cut in the network
    ORPHANED = auto()  # its end hung up, which a cut does not do


class Control:
    def __init__(
        self,
        transport: Transport,
        clock: AwakeClock,
        log: Log,
        node_id: str,
        coordinator: Address,
        advertised: Address,
        wait_s: float,
    ) -> None:
        self._transport, self._clock, self._log = transport, clock, log
        self._node_id, self._coordinator, self._advertised = node_id, coordinator, advertised
        self._wait_s = wait_s
        self._token = random.SystemRandom().getrandbits(52)
        self._attempt = 0
        self._choice = 0  # among the addresses of the coordinator's name; it stays with one that answers
        self._lookup: Lookup | None = Lookup(coordinator)
        self._monitor: Socket | None = None
        self._abandoned: Socket | None = None
        self._mirror: Mirror | None = None
        self._target = coordinator
        self._dialled = clock.now
        self._reached: float | None = None  # when TCP connected
        self._round_trip_s = math.inf
        self._connected = False
        self._failed_handshakes = 0
        self._trouble = "nothing answers there"
        self._heard = clock.now
        self.socket: Socket | None = None
        self.state = ControlState.SEARCHING

    @property
    def silence_s(self) -> float:
        return self._clock.now - self._heard

    def hear(self) -> None:
        """Note that the coordinator has spoken."""
        self._heard = self._clock.now
        if self.state is not ControlState.JOINED:
            verb = "joined" if self.state is ControlState.SEARCHING else "back with"
            self._log.say(f"{verb} the coordinator at {self._target}")
            self.state = ControlState.JOINED
            if self._abandoned is not None:
                self._abandoned.close()
            self._round_trip_s = 0.0 if self._reached is None else self._heard - self._reached
            self._round_trip_s /= ANSWER_ROUND_TRIPS
            self._mirror = Mirror(
                self._transport, self._target, codec.encode(Echo(self._node_id, self._token))
            )

    def send(self, frame: bytes) -> None:
        """What cannot go now is dropped: after a reconnection the coordinator asks for what it lacks."""
        try:
            if self.socket is not None:
                self.socket.send(frame, DONTWAIT)
        except zmq.Again:
            pass

    def maintain(self) -> None:
        """Call at every beat. Raises ClusterError once there is no point in going on."""
        dropped = self._watch_handshakes()
        if dropped and self.state is ControlState.CUT_OFF:
            self.state = ControlState.ORPHANED
        self._check_timeouts()
        if self._connected and self.state is not ControlState.JOINED:
            self.send(codec.encode(Beat()))  # the coordinator counts our silence from the hello
        if self._lookup is None and (dropped or self._is_stale() or self.socket is None):
            self._choice += self.state is not ControlState.JOINED
            self._hang_up()
            if self.state is ControlState.JOINED:
                self._log.say("lost touch with the coordinator; dialling it again")
                self.state = ControlState.ORPHANED if dropped else ControlState.CUT_OFF
            elif self.state is not ControlState.SEARCHING and self.silence_s > GIVE_UP_S:
                self.state = ControlState.ORPHANED if port_is_closed(self._target) else ControlState.CUT_OFF
            self._lookup = Lookup(self._coordinator, self._choice)
        if (lookup := self._lookup) is not None and lookup.result is not None:
            self._lookup = None
            self._dial(lookup.result, lookup.first)

    def close(self) -> None:
        if self.socket is not None and self.state is ControlState.JOINED:
            self.send(codec.encode(Bye()))
            self.socket.linger = BYE_LINGER_MS
        self._hang_up()

    def _is_stale(self) -> bool:
        since_dial_s = self._clock.now - self._dialled
        if self._reached is None:
            return self.silence_s > REDIAL_AFTER_S and since_dial_s > DIAL_S
        return redial_due(self.silence_s, since_dial_s, self._round_trip_s)

    def _check_timeouts(self) -> None:
        gone = self.state is ControlState.ORPHANED
        if self.state is ControlState.SEARCHING:
            if self.silence_s > self._wait_s:
                raise ClusterError(
                    f"no coordinator at {self._coordinator} after {self._wait_s:g} s: {self._trouble}"
                )
        elif self.silence_s > (GIVE_UP_S if gone else max(GIVE_UP_S, self._wait_s)):
            state = "gone" if gone else "silent"
            raise ClusterError(
                f"the coordinator at {self._coordinator} has been {state} for {self.silence_s:.0f} s"
            )

    def _dial(self, found: Address | OSError, first: Address) -> None:
        self._attempt += 1
        try:
            if isinstance(found, OSError):
                raise found
            # Asked at each attempt, since a machine that comes back may have a new address.
            # A port of IPv4 needs an address of IPv4, however the coordinator is reached.
            towards = first if found.is_ipv6 and not self._advertised.is_ipv6 else found
            host = local_host(towards) if self._advertised.is_wildcard else self._advertised.host
        except OSError as error:
            self._trouble = str(error.strerror)
            return
        self._target, self._dialled, self._trouble = found, self._clock.now, "nothing answers there"
        self.socket, self._monitor = self._transport.dial_watched(zmq.DEALER, found, COORDINATOR)
        address = str(Address(host, self._advertised.port))
        self.send(codec.encode(Hello(VERSION, self._node_id, self._token, self._attempt, address, release())))

    def _hang_up(self) -> None:
        if self._mirror is not None:
            self._mirror.close()
        if self.socket is not None and self._monitor is not None:
            self.socket.disable_monitor()  # first: an event with no reader would block libzmq's I/O thread
            self._monitor.close()
            if self.state is ControlState.JOINED:
                # It stays open until another is: a coordinator that was merely slow would think us dead.
                self._abandoned = self.socket
            else:
                self.socket.close()
        self.socket = self._monitor = self._mirror = self._reached = None
        self._connected = False

    def _watch_handshakes(self) -> bool:
        """Whether the connection has dropped. A refused client hears nothing but these events."""
        dropped = False
        for event, _ in events(self._monitor) if self._monitor else ():
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise KeyTrouble(
                    f"key refused: the coordinator at {self._coordinator} does not know the key of node "
                    f"{self._node_id!r}. Are both key folders from the same `fadenum deploy`?"
                )
            if event == zmq.EVENT_CONNECTED:
                self._reached = self._clock.now
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._connected, self._failed_handshakes = True, 0
            elif event == zmq.EVENT_DISCONNECTED:
                dropped |= self._connected
            else:
                self._failed_handshakes += 1
        if self._failed_handshakes and self.state is ControlState.SEARCHING:
            self._explain_handshake()
        # A Stop or a Refused may have come just before the coordinator hung up.
        return dropped and self.socket is not None and not self.socket.poll(0)

    def _explain_handshake(self) -> None:
        """libzmq gives no reason, and a port forwarded to nothing fails alike. The greeting tells."""
        ours = "NULL" if self._transport.identity is None else "CURVE"
        theirs = offered_mechanism(self._target, ours)
        where = f"the coordinator at {self._coordinator}"
        if theirs is None:
            self._trouble, self._failed_handshakes = "what answers there does not speak ZeroMQ", 0
        elif theirs != ours:
            raise KeyTrouble(
                f"{where} runs without keys, and this node has some"
                if ours == "CURVE"
                else f"{where} asks for keys, and this node has none: give it --keys"
            )
        elif self._failed_handshakes >= 3:
            raise KeyTrouble(
                f"key refused: {where} does not have the public key that this node's folder gives for it. "
                "Are both key folders from the same `fadenum deploy`?"
            )


def offered_mechanism(address: Address, ours: str) -> str | None:
    """The security mechanism named in the ZMTP 3 greeting (ZeroMQ RFC 23) of whatever listens there.

    One that differs is told ours, since libzmq may have hung up before the other end saw the cause.
    """
    theirs = None
    with suppress(OSError), socket.create_connection(address, timeout=2 * DIAL_S) as link:
        link.sendall(b"\xff" + bytes(8) + b"\x7f\x03")
        with link.makefile("rb") as reply:
            if len(greeting := reply.read(32)) == 32 and greeting[0] == 0xFF:
                theirs = greeting[12:].rstrip(b"\0").decode(errors="replace")
            if theirs not in (None, ours):
                link.sendall(b"\0" + ours.encode().ljust(52, b"\0"))
                reply.read(64)  # until it hangs up
    return theirs


def port_is_closed(address: Address) -> bool:
    """Whether the machine answers, and says that nothing listens there."""
    try:
        socket.create_connection(address, timeout=0.2).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False
