"""Seeded networks with a receiver of many links, on a static channel."""

from itertools import pairwise

import numpy as np

from coordinator.engine.virtual import VirtualNetwork
from coordinator.model import build_model
from coordinator.scenario import Scenario
from node_agent.radio.flow_power.region import Region
from tests.support.reference import mean_gains


def _flow(rng, path, utilities):
    utility = str(rng.choice(utilities))
    shape = {"alpha": float(rng.choice([0.5, 1.5, 2.0]))} if utility == "alpha" else {}
    return {"path": path, "utility": utility, **shape}


def _scenario(rng, paths, subbands):
    centre, spread = rng.uniform(0, 30), rng.uniform(0, 12)
    utilities = [["log"], ["log1p"], ["log", "log1p", "alpha"]][rng.integers(3)]
    uneven = rng.choice([0.0, 0.5])
    hops = dict.fromkeys(hop for path in paths for hop in pairwise(path))
    means = rng.uniform(centre - spread, centre + spread, len(hops))
    return Scenario.from_dict(
        {
            "subbands": subbands,
            "links": [
                {"from": a, "to": b, "snr_db": mean + 10 * np.log10(rng.exponential(size=subbands))}
                for (a, b), mean in zip(hops, means, strict=True)
            ],
            "flows": [
                _flow(rng, path, utilities) | {"weight": 10 ** rng.uniform(-uneven, uneven)} for path in paths
            ],
            "channel": {"model": "static"},
            "run": {"engine": "inline"},
        }
    )


def random_hub(seed, clients=30, subbands=4):
    """Clients into one access point, with Rayleigh gains, and equal or mixed weights and utilities."""
    return _scenario(np.random.default_rng(seed), [[f"c{n}", "ap"] for n in range(clients)], subbands)


def mesh_with_hubs(seed, clients=14, subbands=2):
    """Two access points and a gateway. Some clients relay, some use both points, and some flows go on."""
    rng, paths = np.random.default_rng(seed), []
    for point, other in ("ab", "ba"):
        for number in range(clients):
            client, onward = f"{point}{number}", [[], ["gateway"], [other, "gateway"]][rng.integers(3)]
            paths.append([client, point, *onward])
            if rng.random() < 0.2:
                paths.append([f"far-{client}", client, point])
            if rng.random() < 0.15:
                paths.append([client, other])
    return _scenario(rng, paths, subbands)


def updates_at(scenario, rule, updates):
    """The rates after so many updates from cold, at the mean gains."""
    model = build_model(scenario.with_overrides({"algorithm.name": rule}))
    network = VirtualNetwork(model, model.cold(), mean_gains(scenario))
    for _ in range(updates):
        network.tick()
    assert not network.diverged()
    return network.values()[model.rates]


def region_of(snr, capacity):
    region = Region(len(snr), False)
    np.asarray(region.snr)[:], np.asarray(region.carried)[:] = snr, capacity
    return region
