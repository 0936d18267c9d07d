"""What really crosses the wire, read from the TCP streams of a run without keys."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
import zmq

from coordinator.scenario import load
from fadenum.runs import measure
from tests.support.cluster import Bed, configured, line
from tests.support.matrices import is_price
from tests.support.relay import Relay, free_port, messages


def numbers_in(value):
    """Every float in a message, whether it stands alone or in packed doubles."""
    if isinstance(value, float):
        yield value
    elif isinstance(value, bytes) and len(value) % 8 == 0:
        yield from np.frombuffer(value, "<f8").tolist()
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from numbers_in(item)


@pytest.mark.slow
def test_a_node_hears_only_its_own_gains_and_no_price_from_the_coordinator(tmp_path):
    # On this channel no two gains are equal, so a number shows whose it is.
    scenario = configured(load("paper"), run__slots=40, channel__model="clarke")
    with Bed(tmp_path, scenario, secure=False) as bed, contextlib.ExitStack() as stack:
        taps = {}
        for node_id in bed.ids:
            port = free_port()
            uplink = stack.enter_context(Relay(bed.cluster.address))
            way_in = stack.enter_context(Relay(("127.0.0.1", port)))
            taps[node_id] = uplink, way_in
            bed.start(
                node_id,
                "--listen",
                f"127.0.0.1:{port}",
                "--advertise",
                way_in.address,
                coordinator=uplink.address,
            )
        result = bed.run(scenario)
    y = np.concatenate([window.y for window in result.windows()])
    prices = set(y[:, is_price(result.model)].ravel()) - {0.0, 0.1}
    assert len(prices) > 100

    for node_id, (uplink, way_in) in taps.items():
        incoming = [link.target == node_id for link in scenario.links]
        own, others = (set(result.gain[:, mask].ravel()) for mask in (incoming, np.logical_not(incoming)))
        told, from_peers = list(messages(uplink.from_target)), list(messages(way_in.to_target))
        signs_of_life = {"welcome", "beat", "echo", "busy"}
        assert {message[0] for message in told} - signs_of_life <= {
            "setup",
            "peers",
            "tick",
            "finish",
            "stop",
        }
        assert set(numbers_in([message for message in told if message[0] == "tick"])) <= own
        assert own <= set(numbers_in(told))
        assert not others & set(numbers_in([told, from_peers]))
        assert not prices & set(numbers_in(told))
        number = bed.ids.index(node_id)
        senders = {message[2] for message in from_peers if message[0] == "data"}
        assert senders == set(result.model.peers[number])
    direct = {
        number for _, way_in in taps.values() for number in numbers_in(list(messages(way_in.to_target)))
    }
    assert len(prices & direct) > 40


def test_with_keys_nothing_can_be_read(tmp_path):
    scenario = line(run__slots=200)
    with Bed(tmp_path, scenario) as bed, Relay(bed.cluster.address) as uplink:
        bed.start_all(but="c")
        bed.start("c", coordinator=uplink.address)
        bed.run(scenario)
    down, up = b"".join(uplink.from_target), b"".join(uplink.to_target)
    assert b"CURVE" in down[:32] and down.count(b"MESSAGE") > 200
    assert b"\xa4tick" not in down and b"\xa6report" not in up


def strangers_node(node_id, coordinator, totals=()):
    """A node for the rule `central`, written from docs/wire.md with nothing of ours.

    Before its final status it gives one for each of `totals`, its counts and traffic.
    """
    with zmq.Context() as context, context.socket(zmq.DEALER) as link:
        link.linger, link.rcvtimeo = 1000, 60_000
        link.connect(f"tcp://{coordinator}")

        def send(*message):
            link.send(msgpack.packb(message))

        send("hello", 1, node_id, 12345, 1, "127.0.0.1:9")
        while True:
            match msgpack.unpackb(link.recv()):
                case ["setup", run, number, incarnation, _, _, _, _, share]:
                    gains = np.array(share["gains"], "<f8").tobytes()
                case ["peers", run, _]:
                    send("ready", run)
                case ["tick", run, update, new_gains]:
                    gains = gains if new_gains is None else new_gains
                    send("data", run, number, incarnation, update, 0, gains)
                case ["data", run, -1, _, update, 1, values]:
                    send("report", run, update, values, 0, 0, 0, 0, False, False)
                case ["beat"]:
                    send("beat")
                case ["finish", run]:
                    for counts, traffic in totals:
                        send("status", run, counts, traffic, [], [], [], False)
                    send("status", run, {}, [], [], [], [], True)
                case ["stop"]:
                    return send("bye")


def test_a_node_written_from_the_specification_takes_part(tmp_path):
    scenario = line(run__slots=50, algorithm__name="central")
    with Bed(tmp_path, scenario, secure=False) as bed:
        stranger = threading.Thread(target=strangers_node, args=("b", bed.cluster.address), daemon=True)
        stranger.start()
        bed.start_all(but="b")
        result = bed.run(scenario)
    stranger.join()
    assert result.summary["status"] == "complete"
    assert result.rate.tobytes() == measure(scenario).rate.tobytes()


def test_absurd_totals_neither_end_the_run_nor_spoil_its_summary(tmp_path):
    most, scenario = 2**53 - 1, line(run__slots=5, algorithm__name="central")
    impossible = [[[0, most, most]], [[0, 1, most]], [[0, 5, -1]], [[0, 10**12, most]] * 3000]
    # Totals that fall and rise again add up to more than the record's integers hold.
    swinging = [({"late": most}, [[-1, 10**12, most]]), ({}, [])] * 2100
    scripts = {"a": [({}, traffic) for traffic in impossible], "b": [], "c": []}
    summaries = []
    for name, totals in {"impossible": scripts, "swinging": scripts | {"a": swinging}}.items():
        with Bed(tmp_path / name, scenario, secure=False) as bed, ThreadPoolExecutor(3) as threads:
            for node_id in bed.ids:
                threads.submit(strangers_node, node_id, bed.cluster.address, totals[node_id])
            with bed.cluster:
                summaries.append(bed.run(scenario).summary)
    assert [summary["status"] for summary in summaries] == ["complete", "complete"]
    refused, usual = (summary["latency"]["messages"]["malformed"] for summary in summaries)
    assert refused - usual == len(impossible)
    assert summaries[0]["messages_per_update"] < 10 and summaries[1]["bytes_per_update"] > 1e18
