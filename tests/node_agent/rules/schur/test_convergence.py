"""`schur` on a static channel, from cold: hard networks, and a hard time on the links."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from coordinator.channel import open_channel
from coordinator.engine.virtual import VirtualNetwork
from coordinator.model import build_model
from coordinator.scenario import Scenario, load
from coordinator.scenario.random import random_scenario
from fadenum.runs import measure
from node_agent.node import Node
from tests.support.hard_networks import last_distance, run
from tests.support.networks import star
from tests.support.reference import distance, exact_rates, mean_gains

STATIC = {"channel.model": "static"}


def crowded():
    """More flows from one source over one link than a group of lines holds, and a link that none uses."""
    snrs = {"ab": 20, "bc": 5, "bd": 10, "eb": 0, "de": 10}
    paths = "abc", "abd", "ab", "ebc"
    shapes = {"utility": "log"}, {"utility": "log1p"}, {"utility": "alpha", "alpha": 3.0}
    return Scenario.from_dict(
        {
            "links": [{"from": a, "to": b, "snr_db": snr} for (a, b), snr in snrs.items()],
            "flows": [
                {"id": n, "path": list(paths[n % 4]), "weight": 1 + n % 5, **shapes[n % 3]} for n in range(18)
            ],
        }
    )


NETWORKS = {
    **{f"random-{seed}": random_scenario(seed, nodes=14) for seed in range(7001, 7007)},
    "weak": random_scenario(7010, nodes=10, snr_db=-10.0),
    "weak-and-nearly-linear": random_scenario(7011, nodes=10, snr_db=-10.0, utilities=["log1p"]),
    "strong": random_scenario(7012, nodes=10, snr_db=40.0, subbands=4),
    "uneven": random_scenario(7013, nodes=12, snr_db=(-10.0, 40.0), subbands=1, max_hops=10),
    "eight-links-into-a-node": star(8),
    "crowded": crowded(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_a_hundred_updates_bring_it_within_a_percent_of_cvxpy(name):
    result = run(NETWORKS[name], STATIC | {"run.slots": 100})
    exact = exact_rates(NETWORKS[name])
    assert max(distance(rates, exact) for rates in result.rate[-6:]) <= 0.01


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_it_reaches_the_optimum_at_a_fifth_of_its_messages_lost(seed):
    result = run("paper", STATIC | {"impairment.loss": 0.2, "run.slots": 80, "run.seed": seed})
    *_, last = result.windows()
    assert last.y[-6:, result.model.rates] == pytest.approx(
        last.targets.saddle[-6:, result.model.rates], rel=1e-6
    )
    assert last_distance(result) < 1e-4


@pytest.mark.parametrize("scenario", ["paper", NETWORKS["weak-and-nearly-linear"]], ids=["paper", "weak"])
@pytest.mark.parametrize(("delay_ms", "jitter_ms"), [(12, 0), (30, 20)])
@pytest.mark.slow
def test_a_delay_beyond_the_period_only_slows_it(scenario, delay_ms, jitter_ms):
    late = {"run.clock": "realtime", "impairment.delay_ms": delay_ms, "impairment.jitter_ms": jitter_ms}
    assert last_distance(run(scenario, STATIC | late | {"run.slots": 300})) < 0.005


class Cluster:
    """The paper's network, with each message delivered at once."""

    def __init__(self, lossy=False):
        self.model = build_model(load("paper", {"algorithm.name": "schur", "impairment.loss": 0.1 * lossy}))
        self.gains = mean_gains(self.model.scenario)
        self.network = VirtualNetwork(self.model, self.model.cold(), self.gains)

    def restart(self, index):
        self.network.machines[index] = Node(self.model.setup(index, self.model.cold(), self.gains))

    def update(self, times=1, lose=lambda exchange: False):
        for node in self.network.nodes:
            node.impairment = SimpleNamespace(
                active=True, draw=lambda peer, update, exchange: (lose(exchange), 0)
            )
        for _ in range(times):
            self.network.tick(self.model.local_gains(self.gains))
        assert all(node.done and not node.diverged for node in self.network.nodes)
        return self.network.values()

    def optimum(self):
        return pytest.approx(self.model.saddle(self.gains), abs=1e-5)


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("index", [0, 2, 4])
def test_it_recovers_when_a_node_restarts_cold(index, lossy):
    cluster = Cluster(lossy)
    cluster.update(40)
    cluster.restart(index)
    assert cluster.network.values() != cluster.optimum()
    assert cluster.update(41) == cluster.optimum()


def test_it_rests_at_the_optimum_and_wakes_for_the_least_change():
    cluster = Cluster()
    settled = cluster.update(50)
    assert np.array_equal(cluster.update(3), settled)
    cluster.gains[7, 0] *= 1.002
    assert settled != cluster.optimum()
    assert cluster.update(20) == cluster.optimum()


def test_repeating_the_lines_changes_nothing_unless_one_is_lost():
    once, twice = Cluster(), Cluster(lossy=True)
    for _ in range(12):
        assert np.array_equal(once.update(), twice.update())
    once.gains[1] *= 3.0
    twice.gains[1] *= 3.0
    assert np.array_equal(once.update(), twice.update(lose=lambda exchange: exchange == 0))


def test_changes_of_channel_elsewhere_cost_a_holder_no_trust():
    model = build_model(load("kelly-line", {"algorithm.name": "schur", "channel.model": "ring"}))
    path = open_channel(model.scenario.with_overrides({"channel.sojourn_slots": 5})).take(600)
    network, trust = VirtualNetwork(model, model.cold(), path[0]), []
    for gains in path:
        network.tick(model.local_gains(gains))
        trust += [np.min(node.rule._holder.trust) for node in network.nodes if node.rule._holder]
    assert np.mean(trust) > 0.99


def test_links_with_room_do_not_stall_a_flow_whose_bottleneck_is_elsewhere():
    path = [f"n{number}" for number in range(7)]
    links = [{"from": a, "to": b, "snr_db": 10 if a == "n3" else 20} for a, b in pairwise(path)]
    tables = {"subbands": 2, "links": links, "flows": [{"path": path}], "channel": {"model": "static"}}
    run = {"engine": "inline", "slots": 20}
    result = measure(Scenario.from_dict(tables | {"algorithm": {"name": "schur"}, "run": run}))
    assert result.rate[-1, 0] == pytest.approx(2 * np.log1p(10), rel=1e-3)
