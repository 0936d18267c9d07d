"""A record opens, replays and sums up, or gives an InputError.

The input is the entries' msgpack, end to end. Each gets its length and a valid CRC here, and the header
gets the scenario, so that changes reach what lies behind those.
"""

import json
import struct
import tempfile
import zlib
from pathlib import Path

import msgpack
import numpy as np

from coordinator.model import build_model
from coordinator.record import Recorder, frames
from coordinator.scenario import Scenario, dumps
from fadenum.result import open_run
from node_agent.errors import InputError
from tests.fuzz.driver import fuzz

SCENARIO = Scenario.from_dict(
    {
        "links": [{"from": "a", "to": "b"}],
        "flows": [{"path": ["a", "b"]}],
        "algorithm": {"regularization": 1e-4},
        "run": {"slots": 4, "warmup": 1, "clock": "realtime"},
    }
)
_TEXT = dumps(SCENARIO)


def _entries():
    """One of each kind, as the recorder writes them."""
    model = build_model(SCENARIO)
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(path := Path(folder, frames.FILE_NAME), model)
        recorder.start(y := model.cold())
        for slot in (0, 2):
            recorder.channel(slot, np.full((2, 1, 1), 2.0 + slot))
            for node, owned in enumerate(model.owned):
                recorder.report(node, slot + 1, slot + 0.5, y[owned], (1e-3, 1e-3, 2e-3, False))
            recorder.receipt(0, 1, slot + 1, slot + 0.75)
            recorder.centre_values(slot + 1, y)
            recorder.event(slot + 1, "b", "back" if slot else "lost")
            recorder.commit(slot + 2, 1.0 + slot)
        recorder.note("counts", node=0, counts={"late": 1})
        recorder.note("round_trips", a=0, b=1, seconds=[1e-3])
        recorder.note("ticks", late_s=[1e-3], hub_s=[1e-3], skipped=0)
        recorder.note("protocol_1", node=1)
        recorder.close("degraded")
        with path.open("rb") as file:
            header, *others = (entry for entry, _ in frames.read_entries(file, len(frames.SIGNATURE)))
    return [{**header, "scenario": ""}, *others]


ENTRIES = _entries()
SEEDS = [
    b"".join(map(msgpack.packb, [{**ENTRIES[0], "format": number}, *ENTRIES[1:]]))
    for number in range(1, frames.FORMAT + 1)
]


def framed(data):
    unpacker, start, pieces = msgpack.Unpacker(), 0, [frames.SIGNATURE]
    unpacker.feed(data)
    while start < len(data):
        try:
            unpacker.skip()
            end = unpacker.tell()
        except (ValueError, msgpack.UnpackException):
            end = len(data)
        body, start = (
            data[start:end].replace(b"\xa8scenario\xa0", b"\xa8scenario" + msgpack.packb(_TEXT), 1),
            end,
        )
        pieces += [struct.pack("<II", len(body), zlib.crc32(body)), body]
    return b"".join(pieces)


def check(data):
    """Returns the summary, if there is one."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, frames.FILE_NAME).write_bytes(framed(data))
        try:
            result = open_run(folder)
        except InputError:
            return None
        result.analyse()
        json.dumps(result.summary, allow_nan=False)
        assert len(result.rate) == result.summary["slots"]
        return result.summary


if __name__ == "__main__":
    fuzz(lambda data: check(data) and None, SEEDS)
