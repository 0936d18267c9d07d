"""Any bytes give BadMessage, or a message that fits its schema and can be sent again."""

import math
from typing import get_args

from node_agent.wire import codec
from node_agent.wire import messages as wire
from node_agent.wire.codec import BadMessage
from tests.fuzz.driver import fuzz

EXAMPLES = [
    wire.Hello(1, "né 1", 2**52, 1, "[::1]:7401", "0.2.0+0a1b2c3d"),
    wire.Ready(5),
    wire.Report(5, 3, bytes(16), 1e-4, 1e-4, 2e-3, 3e-3, False, False, 1.5, [[0, 3, 1.25]]),
    wire.Receipts(5, [[-1, 3, 1.25]]),
    wire.Status(5, {"stale": 2}, [[-1, 3, 48]], [[2, 0.01]], [4], ["a line"], True),
    wire.Costs(5, "alpha", "9f", 2, 3.0, 0.5, 0.25, 40, [[0, [2, 1], True, 0.001]], [[-1, 4, 0.1, 0.002]]),
    wire.Failed(5, "why"),
    wire.Hung(5, "where"),
    wire.Echo("a", 7),
    wire.Welcome(7),
    wire.Busy(5, 1),
    wire.Abort("why"),
    wire.Bye(),
    wire.Beat(),
    wire.Refused("why"),
    wire.Setup(5, 0, 1, True, 0.01, 3.0, 0.05, {"rule": "pdsga", "gains": [1.5]}, 20.0),
    wire.Peers(5, [[1, "b", 1, "h:1"]]),
    wire.Tick(5, 3, None),
    wire.Measure(5),
    wire.Finish(5),
    wire.Stop(),
    wire.Data(5, 1, 1, 3, 0, bytes(8)),
    wire.Again(5, 1, 1, 3),
    wire.Ping(5, 1, 1, 9),
    wire.Pong(5, 1, 1, 9),
    wire.Alive(5, 1, 1, 0.5),
]


def fits(value, annotation):
    """An independent reading of the annotations in messages.py."""
    parts, origin = get_args(annotation), getattr(annotation, "__origin__", None)
    if origin is list:
        return isinstance(value, list) and all(fits(item, parts[0]) for item in value)
    if origin is tuple:
        return isinstance(value, list) and len(value) == len(parts) and all(map(fits, value, parts))
    if origin is dict:
        return isinstance(value, dict) and all(
            fits(k, parts[0]) and fits(v, parts[1]) for k, v in value.items()
        )
    if annotation is float:
        return type(value) in (int, float) and 0 <= value < math.inf
    return annotation is object or type(value) in (parts or (annotation,))


def check(frame):
    try:
        message = codec.decode(frame)
    except BadMessage as bad:
        assert bad.reason in ("malformed", "non_finite", "refused")
    else:
        assert len(message) == len(message._fields)
        assert all(map(fits, message, type(message).__annotations__.values()))
        again = codec.encode(message)
        assert codec.encode(codec.decode(again)) == again


if __name__ == "__main__":
    fuzz(check, list(map(codec.encode, EXAMPLES)))
