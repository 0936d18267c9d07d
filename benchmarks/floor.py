"""The messages of a one-exchange update with no computing, checks or record: the socket engine's limit.

It uses the engine's own socket types and CURVE. Each round the coordinator ticks every node; a node sends
16 numbers to each peer, takes one message from each, and reports.
"""

import multiprocessing
import time
from collections.abc import Sequence
from multiprocessing.connection import Connection

import msgpack
import zmq

from node_agent.wire import keys
from node_agent.wire.addresses import Address
from node_agent.wire.transport import Socket, Transport

ANY_PORT = Address("127.0.0.1", 0)
NUMBERS = bytes(8 * 16)
WARM_UP = 200
TIMEOUT_MS = 30_000


def _transport(ring: keys.Keys, owner: str | None) -> Transport:
    return Transport(keys.Identity(owner, ring.secret[owner], ring.public))


def _patient(sock: Socket) -> Socket:
    sock.rcvtimeo = TIMEOUT_MS
    return sock


def _node(ring: keys.Keys, node: int, peers: Sequence[int], hub: Address, pipe: Connection) -> None:
    transport = _transport(ring, str(node))
    inbox, address = transport.listen(zmq.PULL, ANY_PORT)
    pipe.send(address)
    table = pipe.recv()
    links = [transport.dial(zmq.PUSH, table[peer], str(peer)) for peer in peers]
    control = _patient(transport.dial(zmq.DEALER, hub, keys.COORDINATOR))
    _patient(inbox)
    control.send(b"")
    while (update := msgpack.unpackb(control.recv())) is not None:
        frame = msgpack.packb((node, update, NUMBERS))
        for link in links:
            link.send(frame)
        for _ in links:
            msgpack.unpackb(inbox.recv())
        control.send(frame)
    transport.close()


def rounds_per_s(peers: Sequence[Sequence[int]], rounds: int) -> float:
    ring = keys.generate([str(node) for node in range(len(peers))])
    transport = _transport(ring, keys.COORDINATOR)
    hub, address = transport.listen(zmq.ROUTER, ANY_PORT)
    _patient(hub)
    context = multiprocessing.get_context("spawn")
    pipes = [context.Pipe() for _ in peers]
    children = [
        context.Process(target=_node, args=(ring, node, peers[node], address, theirs), daemon=True)
        for node, (_, theirs) in enumerate(pipes)
    ]
    for child in children:
        child.start()
    table = [ours.recv() for ours, _ in pipes]
    for ours, _ in pipes:
        ours.send(table)
    routes = [hub.recv_multipart()[0] for _ in peers]

    def tick(update: int | None) -> None:
        frame = msgpack.packb(update)
        for route in routes:
            hub.send(route, int(zmq.SNDMORE))
            hub.send(frame)

    for update in range(-WARM_UP, rounds):
        if update == 0:
            began = time.perf_counter()
        tick(update)
        for _ in routes:
            hub.recv()
            msgpack.unpackb(hub.recv())
    elapsed = time.perf_counter() - began
    tick(None)
    for child in children:
        child.join()
    transport.close()
    return rounds / elapsed
