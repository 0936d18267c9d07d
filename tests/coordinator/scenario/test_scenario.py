import math
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.channel import open_channel
from coordinator.scenario import Scenario, dumps, load, loads, parse_assignment, save
from coordinator.scenario.consistency import most_with_subsets
from coordinator.scenario.random import random_scenario
from node_agent.errors import InputError
from tests.support.builders import write

RELAY = """
links = [{ from = "a", to = "b" }, { id = "second", from = "b", to = "c" }]
flows = [{ id = "video", path = ["a", "b", "c"] }]
"""


def test_defaults_are_filled_in():
    scenario = loads(RELAY, overrides={"subbands": 3})
    assert [(node.id, node.power) for node in scenario.nodes] == [("a", 3), ("b", 3), ("c", 0)]
    assert [link.id for link in scenario.links] == ["a->b", "second"]
    assert scenario.links[0].snr_db == (10, 10, 10)
    assert scenario.flow_links(scenario.flows[0]) == (0, 1)
    assert (scenario.run.slots, scenario.run.warmup) == (2000, 200)


def test_subbands_follow_from_a_list_of_snrs():
    scenario = loads(RELAY, overrides={"links.second.snr_db": [1, 2]})
    assert [link.snr_db for link in scenario.links] == [(10, 10), (1, 2)]


def test_a_number_is_read_as_its_text():
    scenario = loads("links = [{from = 1.1, to = 1.10}, {from = 7, to = 1.1}]\nflows = [{path = ['7', 1.1]}]")
    assert [node.id for node in scenario.nodes] == ["1.1", "1.10", "7"]


def test_alpha_alone_chooses_its_utility_and_one_is_log():
    assert loads(RELAY, overrides={"flows.video.alpha": 3}).flows[0].utility == "alpha"
    assert loads(RELAY, overrides={"flows.video.alpha": 1}).flows[0].utility == "log"


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"run.slotz": 5}, "run.slotz; did you mean 'slots'"),
        ({"chanel.model": "ring"}, "chanel; did you mean 'channel'"),
        ({"channel.sojourn": 5}, "did you mean 'sojourn_slots'"),
        ({"slots": 5}, "belongs under [run]"),
        ({"run.subbands": 2}, "belongs at the top"),
        ({"flows.video.wieght": 2}, "flows['video'].wieght; did you mean 'weight'"),
        ({"flows.vidoe.weight": 2}, "no flow 'vidoe'; did you mean 'video'"),
        ({"channel.model": "raleigh"}, "did you mean 'rayleigh'"),
        ({"flows.video.path": ["a", "c"]}, "flow 'video': there is no link from 'a' to 'c'"),
        ({"flows.video.path": ["b", "a"]}, "only the opposite one exists"),
        ({"flows.video.path": ["a", "B"]}, "no node 'B'; did you mean 'b'"),
        ({"flows.video.path": ["a", "b", "a"]}, "flow 'video': its path has a loop"),
        ({"flows.video.path": ["a"]}, "flows['video'].path: needs at least 2"),
        ({"flows.video.path": "ab"}, "path: must be a list"),
        ({"links.second.to": "b"}, "link 'second' is a loop"),
        ({"links.second.id": "a->b"}, "link id 'a->b' is repeated"),
        ({"links.second.from": "a", "links.second.to": "b"}, "'a->b' and 'second'"),
        ({"nodes": [{"id": "a"}, {"id": "a"}]}, "node id 'a' is repeated"),
        ({"nodes": [{"id": "A", "power": 2}]}, "node 'A' is on no link; did you mean 'a'"),
        ({"flows": [{"id": 1, "path": ["a", "b"]}, {"id": "1", "path": ["b", "c"]}]}, "id '1' is repeated"),
        ({"flows": []}, "flows: needs at least 1"),
        ({"nodes.a.power": -1}, "nodes['a'].power: must be at least 0"),
        ({"nodes.a.power": 0}, "node 'a': power must be above 0"),
        ({"nodes.a.power": math.inf}, "power: must be a finite number"),
        ({"links.second.snr_db": math.nan}, "links['second'].snr_db: must be a finite number"),
        ({"links.a->b.snr_db": 5000}, "links['a->b'].snr_db: must be at most 200"),
        ({"subbands": 3, "links.second.snr_db": [1, 2]}, "'second': snr_db has 2 values"),
        ({"flows.video.weight": True}, "weight: must be a number, not True"),
        ({"flows.video.weight": 0}, "weight: must be above 0"),
        ({"flows.video.id": " "}, "id: must not be empty"),
        ({"run.slots": 2.5}, "run.slots: must be a whole number"),
        ({"run.slots": 10**400}, "run.slots: must be a finite number"),
        ({"run.slots": 100, "run.warmup": 100}, "run.warmup (100) must be below run.slots"),
        ({"run.slots.more": 1, "run": 3, "run.seed": 1}, "is not a table"),
        ({"channel.sojourn_slots": 0.5}, "sojourn_slots: must be at least 1"),
        ({"channel.model": "trace"}, "channel.file is required"),
        ({"channel.model": "trace", "channel.file": "x.csv"}, "link 'a->b'"),
        ({"channel.loop": 1}, "channel.loop: must be true or false"),
        ({"impairment.loss": 20}, "impairment.loss: must be at most 1"),
        ({"impairment.pairs": [{"between": ["a", "z"]}]}, "no node 'z'"),
        ({"impairment.pairs": [{"between": ["a", "b"]}, {"between": ["b", "a"]}]}, "is repeated"),
        ({"algorithm.options.step": math.nan}, "algorithm.options"),
        ({"format": 2}, "format 2 needs a newer fadenum"),
    ],
)
def test_bad_input_is_named(overrides, named):
    with pytest.raises(InputError) as refusal:
        loads(RELAY, overrides=overrides)
    assert named in str(refusal.value)


def star(incoming, subbands, problem="flow-power"):
    links = [{"from": leaf, "to": "hub"} for leaf in range(incoming)]
    flows = [{"path": [0, "hub"]}]
    return Scenario.from_dict(
        {"subbands": subbands, "links": links, "flows": flows, "problem": {"name": problem}}
    )


@pytest.mark.parametrize(
    ("subbands", "most"), [(1, 10), (4, 10), (5, 9), (16, 8), (17, 7), (128, 4), (512, 1)]
)
def test_what_the_first_release_took_is_no_hub(subbands, most):
    assert most_with_subsets(subbands) == most


@pytest.mark.parametrize(("subbands", "most"), [(1, 128), (128, 128), (256, 64), (4096, 4)])
def test_the_limit_on_incoming_links(subbands, most):
    assert len(star(most, subbands).links) == most
    with pytest.raises(InputError, match=f"'hub' has {most + 1} incoming links, and the limit .* is {most}"):
        star(most + 1, subbands)


def test_the_limit_is_for_flow_and_power_control_only():
    assert len(star(200, 1, problem="other").links) == 200


def test_derived_defaults_follow_an_override_and_written_values_stay():
    derived = load("paper").with_overrides({"run.slots": 50}).with_overrides({"subbands": 3})
    assert (derived.run.warmup, derived.nodes[0].power) == (5, 6)
    written = load("paper", {"run.warmup": 7, "nodes.1.power": 2}).with_overrides(
        {"run.slots": 50, "subbands": 3}
    )
    assert (written.run.warmup, written.nodes[0].power) == (7, 2)


def test_overriding_a_budget_keeps_the_order_of_the_nodes_and_the_original():
    paper = load("paper")
    changed = paper.with_overrides({"nodes.5.power": np.float32(9), "links.*.snr_db": 3})
    assert [node.id for node in changed.nodes] == [node.id for node in paper.nodes]
    assert changed.nodes[4].power == 9 and {link.snr_db for link in changed.links} == {(3, 3)}
    assert paper.with_overrides({}) == load("paper") != changed


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("run.slots = 1e3", "run.slots", 1000),
        ("impairment.loss=.2", "impairment.loss", 0.2),
        ("links.10.0.0.1->b.snr_db=[1, -2]", "links.10.0.0.1->b.snr_db", [1, -2]),
        ("flows.=1+1.weight=2", "flows.=1+1.weight", 2),
        ("channel.loop=True", "channel.loop", True),
        ("name=a=b c", "name", "a=b c"),
        ("name=2024-01-02", "name", "2024-01-02"),
        ("name=1 # first", "name", "1 # first"),
    ],
)
def test_typed_assignments(text, key, value):
    assert parse_assignment(text) == (key, value)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(
        st.text(min_size=1, max_size=6).map(lambda text: f"<{text}>"), min_size=2, max_size=2, unique=True
    )
)
def test_any_ids_survive_saving(ids):
    a, b = (text.replace("\0", "0") for text in ids)
    scenario = Scenario.from_dict(
        {
            "name": a,
            "links": [{"from": a, "to": f"{b}."}],
            "flows": [{"id": b, "path": [a, f"{b}."]}],
            "algorithm": {"options": {b: [1, {a: 2.5}]}},
            "impairment": {"pairs": [{"between": [a, f"{b}."], "loss": 0.1}]},
        }
    )
    assert loads(dumps(scenario)) == scenario == pickle.loads(pickle.dumps(scenario))


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["id", "from", "path"]), inner)
    ),
    max_leaves=4,
)
KEYS = (
    "name subbands nodes links flows run links.second.snr_db links.second.from flows.video.path nodes.a.power"
)


@settings(max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from([*KEYS.split(), "channel.file", "problem.options", "run.seed"]), JUNK, max_size=2
    )
)
def test_any_value_is_refused_or_saved_faithfully(overrides):
    try:
        scenario = loads(RELAY, overrides=overrides)
    except InputError as refusal:
        assert str(refusal)
    else:
        assert loads(dumps(scenario)) == scenario


def test_a_saved_folder_repeats_a_trace_without_the_original(tmp_path):
    trace = write(tmp_path, "x\n0\n10\n", "snr.csv")
    text = RELAY + '[channel]\nmodel = "trace"\nfile = "snr.csv"\n[run]\nslots = 2'
    save(load(write(tmp_path, text), {"links.*.columns": "x"}), tmp_path / "run")
    trace.unlink()
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert open_channel(load(moved)).take(2)[:, 0, 0] == pytest.approx([1, 10])


def test_a_folder_does_not_hide_a_builtin_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").mkdir()
    assert len(load("paper").links) == 8
    with pytest.raises(InputError, match="did you mean 'paper'"):
        load("papre")


@pytest.mark.parametrize("name", ["kelly-line", "paper", "two-user-mac", "water-filling"])
def test_builtin_scenarios_match_the_public_ones(shared, name):
    assert load(name) == load(shared / "scenarios" / f"{name}.toml")


def test_random_scenarios_are_seeded_and_keep_their_density():
    assert random_scenario(3) == random_scenario(3) != random_scenario(4)
    small, large = random_scenario(1, nodes=100), random_scenario(1, nodes=1000)
    assert (len(small.nodes), len(large.nodes)) == (100, 1000)
    assert len(large.links) / len(small.links) == pytest.approx(10, rel=0.2)
    assert max(Counter(link.target for link in large.links).values()) <= 4
    assert {flow.utility for flow in large.flows} == {"log1p", "log", "alpha"}
