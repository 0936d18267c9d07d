"""A node of protocol 2, from the docs/wire.md of release 0.2.0: `python wire_node_2.py ID HOST:PORT`.

It is the node of protocol 1, with what the second protocol added: the welcome, the echo link, its clock and
its receipts. Never teach it a later protocol. It fails on any message that protocol 2 does not have.
"""

import json
import sys
import time

import msgpack
import wire_node
import zmq

RELEASE = "0.2.0+from-the-page"
wire_node.FROM_COORDINATOR |= {"welcome": 1, "setup": 9, "measure": 1, "busy": 2, "abort": 1}


class Node(wire_node.Node):
    def __init__(self, node_id, coordinator):
        self.id, self.coordinator, self.receipts, self.echo = node_id, coordinator, [], None
        super().__init__(node_id, coordinator)

    def say(self, name, *fields):
        if name == "hello":
            self.token, fields = fields[2], (2, *fields[1:], RELEASE)
        elif name == "report" and len(fields) == 9:  # a repeated one is whole already
            fields = *fields, self.tick_clock_s, self.receipts
            self.reported, self.receipts = (name, *fields), []
        super().say(name, *fields)

    def status(self, final):
        while self.echo.poll(0):
            _, fields = wire_node.decode(self.echo.recv_multipart(), {"echo": 2})
            self.echo.send(msgpack.packb(["echo", *fields]))
        super().status(final)

    def exchange(self):
        self.tick_clock_s = self.tick[1] - self.began
        super().exchange()

    def on_welcome(self, _token):
        if self.echo is None:
            self.echo = self.context.socket(zmq.DEALER)
            self.echo.connect(f"tcp://{self.coordinator}")
            self.echo.send(msgpack.packb(["echo", self.id, self.token]))
        self.on_beat()

    def on_setup(self, run, *fields):
        if run != self.run:
            self.began, self.receipts = time.monotonic(), []
        super().on_setup(run, *fields[:-1])

    def on_peer(self, name, run, peer, incarnation, *fields):
        super().on_peer(name, run, peer, incarnation, *fields)
        if name == "data" and run == self.run and fields[0] and peer in dict(self.rule.share["hears"]):
            self.receipts.append([peer, fields[0], time.monotonic() - self.began])

    def on_finish(self, run):
        if self.receipts:
            self.say("receipts", run, self.receipts)
        super().on_finish(run)

    def on_measure(self, _run):
        """A node may ignore it."""

    def on_busy(self, _run, peer):
        self.heard_at[peer] = time.monotonic()

    def on_abort(self, reason):
        raise ConnectionAbortedError(reason)


if __name__ == "__main__":
    node = Node(*sys.argv[1:])
    try:
        node.serve()
    finally:
        node.context.destroy(linger=500)
    print(json.dumps(node.seen))
