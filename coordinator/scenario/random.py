"""Seeded random networks, for tests and benchmarks."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from coordinator.scenario.schema import Scenario

NEIGHBOURS = 6


def random_scenario(
    seed: int,
    nodes: int | None = None,
    snr_db: float | tuple[float, float] | None = None,
    *,
    subbands: int = 2,
    utilities: Sequence[str] = ("log1p", "log", "alpha"),
    max_incoming: int = 4,
    max_hops: int = 4,
) -> Scenario:
    """A network with a static channel, in which every node is on a flow.

    Nodes lie in a plane and flows walk between near neighbours, so density and path length do not
    depend on the size. `nodes` is 10 to 40 by default. `snr_db` is one SNR, or the range from which each
    link and subband draws its own; by default each network draws a range within −10 to 40 dB. These are
    SNRs at an even split of the budget: the file's own values also carry a random unit of power.
    """
    rng = np.random.default_rng(seed)
    count = int(rng.integers(10, 41)) if nodes is None else nodes
    if snr_db is None:
        centre, spread = rng.uniform(-10, 40), rng.uniform(3, 25)
        snr_db = (max(-10, centre - spread), min(40, centre + spread))
    low, high = snr_db if isinstance(snr_db, tuple) else (snr_db, snr_db)
    paths = _paths(rng, count, max_incoming, max_hops)
    hops = sorted({hop for path in paths for hop in pairwise(path)})
    outgoing = Counter(a for a, _ in hops)
    units = 10 ** (rng.uniform(-3, 3) + rng.uniform(-0.5, 0.5, count))
    weights = 10 ** (rng.uniform(-2, 2) + rng.uniform(-0.5, 0.5, len(paths)))
    flows = []
    for path, weight in zip(paths, weights, strict=True):
        utility = str(rng.choice(utilities))
        shape = {"alpha": float(rng.choice([0.5, 1.5, 2.0]))} if utility == "alpha" else {}
        flows.append({"path": [f"n{node}" for node in path], "weight": weight, "utility": utility, **shape})
    links = [
        {
            "from": f"n{a}",
            "to": f"n{b}",
            "snr_db": rng.uniform(low, high, subbands) - 10 * math.log10(units[a]),
        }
        for a, b in hops
    ]
    return Scenario.from_dict(
        {
            "name": f"random-{seed}",
            "subbands": subbands,
            "nodes": [{"id": f"n{i}", "power": units[i] * outgoing[i] * subbands} for i in range(count)],
            "links": links,
            "flows": flows,
            "channel": {"model": "static"},
        }
    )


def _paths(rng: np.random.Generator, count: int, max_incoming: int, max_hops: int) -> list[list[int]]:
    """Walks from about two thirds of the nodes, and from each node that no other walk has met."""
    places = rng.uniform(size=(count, 2))
    _, closest = KDTree(places).query(places, min(count, NEIGHBOURS + 1))
    senders: list[set[int]] = [set() for _ in range(count)]
    met: set[int] = set()
    paths = []
    for start in rng.permutation(count).tolist():
        if start in met and rng.random() < 0.5:
            continue
        path = [start]
        for _ in range(rng.integers(1, max_hops + 1)):
            here = path[-1]
            choices = [
                there
                for there in closest[here].tolist()
                if there not in path and (here in senders[there] or len(senders[there]) < max_incoming)
            ]
            if not choices:
                break
            # Preferring links that exist makes flows compete for them.
            odds = np.array([4.0 if here in senders[there] else 1.0 for there in choices])
            path.append(int(rng.choice(choices, p=odds / odds.sum())))
            senders[path[-1]].add(here)
        if len(path) == 1 and start not in met:
            # Every neighbour is full, but nothing enters this node yet: let it receive.
            path.insert(0, int(closest[start][1]))
            senders[start].add(path[0])
        if len(path) > 1:
            paths.append(path)
            met.update(path)
    return paths
