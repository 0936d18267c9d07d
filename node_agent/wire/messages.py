"""Every message of the protocol. Each travels as a msgpack array: its name in lower case, then its fields.

The annotations are the schema: `codec.decode` checks a message against them. docs/wire.md says what
each field means. Times are durations on the sender's own clock, never instants.
"""

from typing import NamedTuple

VERSION = 2
VERSIONS = (1, VERSION)  # of the nodes that may join
BEAT_S = 0.25  # how often the coordinator and a node each tell the other that they are there

Receipt = tuple[int, int, float]  # who sent powers, of which update, and the node's `clock_s` when they came
Step = tuple[int, list[int], bool, float]  # first stage, Newton steps of each, new gains or not, CPU seconds
Probe = tuple[int, int, float, float]  # peer, number, how long after a tick it left, round trip


# From a node to the coordinator.


class Hello(NamedTuple):
    version: int  # first in every version of the protocol, so that a mismatch can be named
    node: str
    token: int  # drawn at random when the process starts: tells a second process from a reconnection
    attempt: int  # counts the process's connections: tells a new one from one that it has abandoned
    address: str
    release: str = ""  # not in protocol 1


class Ready(NamedTuple):
    run: int


class Report(NamedTuple):
    run: int
    update: int
    values: bytes
    settled_s: float
    compute_s: float
    done_s: float
    held_s: float
    missed: bool
    diverged: bool
    clock_s: float  # from the setup until the tick arrived. This and the next are not in protocol 1
    receipts: list[Receipt]


class Receipts(NamedTuple):
    run: int
    receipts: list[Receipt]


class Status(NamedTuple):
    run: int
    counts: dict[str, int]  # totals since the process started, as is the traffic
    traffic: list[tuple[int, int, int]]  # peer, messages, bytes
    round_trips: list[tuple[int, float]]  # peer, seconds
    unheard: list[int]
    log: list[str]
    final: bool


class Costs(NamedTuple):
    run: int
    machine: str  # its user's name for it, or nothing
    host: str  # the same for all processes that share the cores
    cores: int
    elapsed_s: float
    loop_s: float  # CPU time of the main thread, outside the stages
    transport_s: float  # of all other threads
    reads: int
    steps: list[Step]
    probes: list[Probe]


class Failed(NamedTuple):
    run: int
    reason: str


class Hung(NamedTuple):
    run: int
    reason: str


class Bye(NamedTuple):
    pass


# Both ways between a node and the coordinator.


class Beat(NamedTuple):
    pass


class Echo(NamedTuple):
    node: str
    token: int


# From the coordinator to a node.


class Welcome(NamedTuple):
    token: int  # drawn at random when the coordinator starts: tells the next one from the same one


class Refused(NamedTuple):
    reason: str


class Setup(NamedTuple):
    run: int
    number: int
    incarnation: int
    realtime: bool
    period_s: float
    lost_after_s: float
    probe_s: float
    share: dict[str, object]
    hung_after_s: float  # not in protocol 1


class Measure(NamedTuple):
    run: int


class Peers(NamedTuple):
    run: int
    entries: list[tuple[int, str, int, str]]  # number, id, incarnation, address ("" while it is lost)


class Tick(NamedTuple):
    run: int
    update: int
    gains: bytes | None


class Busy(NamedTuple):
    run: int
    peer: int


class Finish(NamedTuple):
    run: int


class Stop(NamedTuple):
    pass


class Abort(NamedTuple):
    reason: str


# Between peers.


class Stamp(NamedTuple):
    """Not a message, but the first three fields of each one below."""

    run: int
    sender: int
    incarnation: int


class Data(NamedTuple):
    run: int
    sender: int
    incarnation: int
    update: int
    exchange: int
    body: bytes | None


class Again(NamedTuple):
    run: int
    sender: int
    incarnation: int
    update: int


class Ping(NamedTuple):
    run: int
    sender: int
    incarnation: int
    number: int


class Pong(NamedTuple):
    run: int
    sender: int
    incarnation: int
    number: int


class Alive(NamedTuple):
    run: int
    sender: int
    incarnation: int
    unheard_s: float


PeerMessage = Data | Again | Ping | Pong | Alive
Message = (
    (Hello | Ready | Report | Receipts | Status | Costs | Failed | Hung | Bye | Beat | Echo)
    | (Welcome | Refused | Setup | Measure | Peers | Tick | Busy | Finish | Stop | Abort)
    | PeerMessage
)
