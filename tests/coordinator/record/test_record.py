import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fadenum
from coordinator.model import build_model
from coordinator.record import Record, Recorder, frames, replay
from tests.support.networks import mixed
from tests.support.paths import ROOT

SLOTS = 40


@pytest.fixture(scope="module")
def model():
    return build_model(mixed(slots=SLOTS))


def write(path, model, seed):
    """Reports and receipts that are late, missing and batched at random.

    Returns what each quarter of a slot should hold, and the gains.
    """
    random = np.random.default_rng(seed)
    gains = random.integers(1, 3, (SLOTS, 1, 1)) * np.ones((1, 5, 2))
    expected = np.tile(model.cold(), (4 * SLOTS, 1))
    recorder = Recorder(path, model)
    recorder.start(model.cold())
    queues = [[] for _ in model.nodes]
    for slot in range(SLOTS):
        recorder.channel(slot, gains[slot : slot + 1])
        for node, owned in enumerate(model.owned):
            y, reported = random.uniform(0.1, 1, model.size), random.random() < 0.7
            own = owned
            for (receiver, transmitter), places in model.told().items():
                own = np.setdiff1d(own, places)
                if receiver == node and random.random() < 0.7:
                    quarter = 4 * slot + int(random.integers(30))
                    queues[transmitter].append((recorder.receipt, transmitter, node, slot + 1, quarter / 4))
                    if reported:
                        expected[quarter:, places] = y[places]
            if reported:
                quarter = 4 * slot + int(random.integers(16))
                expected[quarter:, own] = y[own]
                queues[node].append((recorder.report, node, slot + 1, quarter / 4, y[owned], (0, 0, 0, 0)))
        for queue in queues:
            while queue and (random.random() < 0.7 or slot == SLOTS - 1):
                add, *fields = queue.pop(0)
                add(*fields)
        if random.random() < 0.3 or slot == SLOTS - 1:
            recorder.commit(slot + 1, 1.0)
    recorder.close("complete")
    return expected, gains.reshape(SLOTS, -1)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 50))
def test_replay_gives_each_instant_the_newest_values_that_count(tmp_path_factory, model, seed, length):
    path = tmp_path_factory.mktemp("record") / "record.bin"
    expected, gains = write(path, model, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(replay, "WINDOW_NUMBERS", length * model.size)
        windows = list(replay.replay(Record(path), model))
    assert np.array_equal(np.vstack([window.y for window in windows]), expected[3::4])
    assert np.array_equal(np.vstack([window.gains for window in windows]), gains)
    segments = [some for window in windows for some in window.segments()]
    assert max(len(some.y) for some in segments) <= length
    quarters = [some.y.repeat((4 * some.length).astype(int), axis=0) for some in segments]
    assert np.array_equal(np.vstack(quarters), expected)


@pytest.fixture(scope="module")
def whole(tmp_path_factory, model):
    path = tmp_path_factory.mktemp("whole") / "record.bin"
    return path, write(path, model, 1)[1]


@given(st.floats(0, 1, exclude_max=True), st.sampled_from(["cut", "flip", "zeros"]))
def test_a_torn_or_damaged_record_is_read_up_to_the_fault(whole, model, where, fault):
    path, gains = whole
    data = path.read_bytes()
    at = int(where * len(data))
    rest = {"cut": b"", "flip": bytes([data[at] ^ 0x40]) + data[at + 1 :], "zeros": bytes(4096)}[fault]
    damaged = path.with_name("damaged.bin")
    damaged.write_bytes(data[:at] + rest)
    if at < Record(path)._first:
        with pytest.raises(fadenum.InputError, match=r"damaged\.bin"):
            Record(damaged)
        return
    record = Record(damaged)
    assert record.status == "interrupted"
    read = [row for window in replay.replay(record, model) for row in window.gains]
    assert len(read) == record.slots
    assert np.array_equal(np.reshape(read, (-1, 10)), gains[: record.slots])


@given(
    st.sampled_from(["batch", "start", "event", "end", "future"]),
    st.dictionaries(
        st.sampled_from(["slots", "reports", "values", "event", "status", "gains", "change_slots"]),
        st.none() | st.integers(-5, 5) | st.binary(max_size=48) | st.text(max_size=3),
    ),
)
def test_an_entry_of_the_wrong_shape_ends_the_record(whole, kind, fields):
    path = whole[0].with_name("odd.bin")
    path.write_bytes(whole[0].read_bytes() + frames.pack({"kind": kind, **fields}))
    record = Record(path)
    assert record.slots == SLOTS
    assert bool(record.unread) == (kind != "future")


def test_a_newer_format_is_named(tmp_path):
    (tmp_path / "record.bin").write_bytes(frames.SIGNATURE + frames.pack({"kind": "header", "format": 3}))
    with pytest.raises(fadenum.InputError, match="format 3"):
        fadenum.open_run(tmp_path)


def test_a_record_without_slots_has_no_figures(tmp_path, model):
    Recorder(tmp_path / "record.bin", model).close(None)
    result = fadenum.open_run(tmp_path)
    assert (result.summary["status"], result.summary["eae"], result.rate.shape) == (
        "interrupted",
        None,
        (0, 3),
    )


def test_a_run_saved_in_format_1_opens_whole():
    folder = ROOT / "tests/releases/format-1"
    saved = json.loads((folder / "summary.json").read_text())
    result = fadenum.open_run(folder)
    assert (result.summary["format"], result.summary["powers_count"]) == (1, "computed")
    assert "format 1" in result.summary["warnings"][0]
    assert fadenum.load(folder / "scenario.toml") == result.scenario
    assert saved.keys() <= result.summary.keys()
    for key in (
        "slots",
        "updates",
        "eae",
        "mse",
        "outage",
        "delivered_utility",
        "rates",
        "bytes_per_update",
    ):
        assert result.summary[key] == pytest.approx(saved[key], rel=1e-4)
