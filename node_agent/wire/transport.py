"""The ZeroMQ sockets of one process, with CURVE on every link and ZAP in front of every port."""

import contextlib
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from importlib.util import find_spec

import zmq
from zmq.utils import z85

from node_agent.errors import NO_FILE_LEFT, ClusterError, InputError, OutOfFiles
from node_agent.wire import addresses
from node_agent.wire.addresses import Address
from node_agent.wire.codec import MAX_BYTES
from node_agent.wire.keys import Identity, Owner
from node_agent.wire.liveness import DIAL_S

Socket = zmq.Socket[bytes]

# Plain integers: arithmetic on pyzmq's enums costs as much as sending a message.
DONTWAIT = int(zmq.DONTWAIT)
SEND_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)

LONGEST_WAIT_S = 0.05  # the longest that a blocking receive waits
NAP_S = 1e-4
OVERSLEEP_S = 6e-5  # by which the kernel lets a sleep overrun
OPEN_FILES = 16384
LOOK_S, STARVED_LOOKS = 0.25, 4  # how often to look for a spare file, and how many looks may find none
HANDSHAKE_EVENTS = (
    zmq.EVENT_CONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)


class Transport:
    """Makes a process's sockets. With no identity they are neither encrypted nor authenticated."""

    def __init__(self, identity: Identity | None) -> None:
        require_posix()
        _allow_many_files()
        self.identity = identity
        self.strangers: deque[str] = deque(maxlen=1000)  # hosts whose key was refused, for the owner to pop
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, OPEN_FILES // 2)
        self._sockets: list[Socket] = []
        self._next_look, self._starved_looks = 0.0, 0
        if identity is not None:
            # Bound before any port is: with no handler, libzmq would admit whoever knows our public key.
            with _opening():
                gate = self._context.socket(zmq.REP)
            gate.bind("inproc://zeromq.zap.01")
            members = {key for owner, key in identity.public.items() if owner is not None}
            threading.Thread(target=self._answer_zap, args=(gate, members), daemon=True).start()

    def _answer_zap(self, gate: Socket, members: set[str]) -> None:
        """Answer ZAP (ZeroMQ RFC 27). An admitted client's key becomes the User-Id of all its frames."""
        with contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, request, _, host, _, mechanism, *credentials = gate.recv_multipart()
                key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
                if key.decode() in members:
                    gate.send_multipart([version, request, b"200", b"OK", key, b""])
                else:
                    self.strangers.append(host.decode(errors="replace"))
                    gate.send_multipart([version, request, b"400", b"unknown key", b"", b""])
        gate.close(linger=0)

    def key_of(self, owner: Owner) -> str | None:
        """What `sender_key` gives for this owner's frames."""
        return None if self.identity is None else self.identity.public.get(owner, "no key")

    def sender_key(self, frame: zmq.Frame) -> str | None:
        return None if self.identity is None else str(frame.get("User-Id"))

    def listen(self, kind: int, address: Address) -> tuple[Socket, Address]:
        """Bind a socket, and say where: port 0 takes any free one."""
        try:
            address = addresses.resolve(address)[0]
        except OSError as error:
            raise InputError(f"cannot listen on {address}: {error.strerror}") from None
        sock = self._socket(kind, address)
        sock.backlog = 4096
        if kind == zmq.ROUTER:
            sock.router_mandatory = True  # so that we learn of a message that goes nowhere
        if self.identity is not None:
            sock.curve_secretkey = self.identity.secret.encode()
            sock.curve_server = True
            sock.zap_domain = b"fadenum"
            sock.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        try:
            sock.bind(f"tcp://{address}")
        except zmq.ZMQError as error:
            raise ClusterError(f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}") from None
        port = sock.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
        return sock, Address(address.host, int(port))

    def dial(self, kind: int, address: Address, owner: Owner) -> Socket:
        """A socket to `owner` alone, at a numeric address. What is sent waits for the connection."""
        sock = self._client(kind, address, owner)
        sock.connect(f"tcp://{address}")
        return sock

    def dial_watched(self, kind: int, address: Address, owner: Owner) -> tuple[Socket, Socket]:
        """As `dial`, with a second socket that tells of each handshake and disconnection."""
        sock = self._client(kind, address, owner)
        monitor = self.watch(sock, HANDSHAKE_EVENTS)
        sock.connect(f"tcp://{address}")
        return sock, monitor

    def watch(self, sock: Socket, kinds: int) -> Socket:
        """A socket for `events`. Disable the monitor before closing it, or libzmq's I/O thread may block."""
        with _opening():
            monitor = sock.get_monitor_socket(kinds, f"inproc://monitor-{time.monotonic_ns()}")
        monitor.rcvhwm = 0
        self._sockets.append(monitor)
        return monitor

    def require_spare_file(self) -> None:
        """Call while connections are awaited. With no file for one, libzmq keeps trying in silence."""
        if (now := time.monotonic()) < self._next_look:
            return
        self._next_look = now + LOOK_S
        try:
            os.close(os.open(os.devnull, os.O_RDONLY))
        except OSError as error:
            self._starved_looks += error.errno in NO_FILE_LEFT
            if self._starved_looks > STARVED_LOOKS:
                raise OutOfFiles from None

    def pipe(self) -> tuple[Socket, Socket]:
        """From one thread to another."""
        near, far = (self._socket(zmq.PAIR, Address("", 0)) for _ in range(2))
        near.bind(name := f"inproc://pipe-{time.monotonic_ns()}")
        far.connect(name)
        return near, far

    def close(self) -> None:
        for sock in self._sockets:
            sock.close()
        self._context.term()

    def _client(self, kind: int, address: Address, owner: Owner) -> Socket:
        sock = self._socket(kind, address)
        sock.connect_timeout = round(1000 * DIAL_S)  # or TCP would try ever more seldom during a cut
        if self.identity is not None:
            sock.curve_secretkey = self.identity.secret.encode()
            sock.curve_publickey = self.identity.public[self.identity.owner].encode()
            sock.curve_serverkey = self.identity.public[owner].encode()
        return sock

    def _socket(self, kind: int, address: Address) -> Socket:
        with _opening():
            sock = self._context.socket(kind)
        self._sockets = [*(other for other in self._sockets if not other.closed), sock]
        sock.linger = 0
        sock.rcvtimeo = round(LONGEST_WAIT_S * 1000)
        sock.ipv6 = address.is_ipv6
        # libzmq hangs up on a longer frame without a word. Below that, the codec drops and counts it.
        sock.maxmsgsize = 2 * MAX_BYTES
        # Keepalive clears away connections whose other end vanished. ZMTP's heartbeats can abort the process.
        sock.tcp_keepalive, sock.tcp_keepalive_idle, sock.tcp_keepalive_intvl = 1, 30, 5
        return sock


@contextlib.contextmanager
def _opening() -> Iterator[None]:
    try:
        yield
    except zmq.ZMQError as error:
        raise ClusterError(f"cannot open a socket: {error} (see `ulimit -n`)") from None


def require_posix() -> None:
    if sys.platform == "win32" or find_spec("resource") is None:
        raise InputError("on Windows, node processes need WSL or Docker; `--engine inline` needs neither")


def events(monitor: Socket) -> Iterator[tuple[int, int]]:
    """Each waiting event, with its value. Not pyzmq's parser, which imports asyncio: 4 MB for each node."""
    while monitor.poll(0):
        frame = monitor.recv_multipart()[0]
        yield int.from_bytes(frame[:2], sys.byteorder), int.from_bytes(frame[2:], sys.byteorder)


def is_from(frame: zmq.Frame, key: str | None) -> bool:
    """Whether the frame came from the holder of that key. Without keys, we take its word."""
    return key is None or frame.get(b"User-Id") == key


def wait(sockets: list[Socket], until: float, roughly: float = math.inf) -> list[Socket]:
    """The sockets that can be read. Waits until an instant on the monotonic clock, or `LONGEST_WAIT_S`.

    libzmq waits only for whole milliseconds, so the last one before `until` is spent in naps. `roughly` is a
    second limit, which may be passed by a millisecond.
    """
    watched = [(sock, 1) for sock in sockets]
    while True:
        now = time.monotonic()
        left, longest = until - now, min(LONGEST_WAIT_S, roughly - now + 1e-3)
        ready = zmq.zmq_poll(watched, int(1000 * max(0.0, min(longest, left - NAP_S))))
        if ready or not 0 < left <= longest:
            return [sock for sock, _ in ready]  # type: ignore[misc]
        left = until - time.monotonic()
        if OVERSLEEP_S < left < 1e-3 + NAP_S:
            time.sleep(min(left - OVERSLEEP_S, NAP_S))


def _allow_many_files() -> None:
    """A socket takes two descriptors, and the usual soft limit is 1,024, or 256 on macOS."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, OPEN_FILES)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
