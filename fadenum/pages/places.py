"""Where a picture of the network puts the nodes."""

import numpy as np

from coordinator.scenario import Scenario
from node_agent.arrays import Floats, Ints

DRAWN_NODES = 2500  # the layout needs memory for every pair of nodes
FEW_NODES = 300  # up to these, counting hops by Floyd and Warshall's method is quicker than importing scipy


def link_ends(scenario: Scenario) -> Ints:
    index = {node.id: number for number, node in enumerate(scenario.nodes)}
    return np.array([(index[link.source], index[link.target]) for link in scenario.links])


def node_places(scenario: Scenario, ends: Ints) -> tuple[Floats, bool]:
    """And whether those are the nodes' true positions."""
    places = np.array([node.position[:2] for node in scenario.nodes if node.position])
    if len(places) == len(scenario.nodes) and np.ptp(places, axis=0).any():
        return places, True
    return layout(len(scenario.nodes), ends), False


def hop_counts(count: int, ends: Ints) -> Floats:
    """Between every two nodes, along links in either direction. Infinite where there is no way."""
    if count > FEW_NODES:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import shortest_path

        graph = coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.intc))), shape=(count, count))
        return np.asarray(shortest_path(graph.tocsr(), directed=False, unweighted=True))
    hops = np.full((count, count), np.inf)
    hops[ends, ends[:, ::-1]] = 1.0
    np.fill_diagonal(hops, 0.0)
    for via in range(count):
        np.minimum(hops, hops[:, via, None] + hops[via], out=hops)
    return hops


def layout(count: int, ends: Ints) -> Floats:
    """Places whose distances approach the hop counts (stress majorisation), with the long side along x.

    networkx's layouts take several seconds at a thousand nodes, and every run writes a report.
    """
    hops = hop_counts(count, ends)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1.0
    # Start from the two main axes of the distances to a few nodes. The jitter parts nodes that are twins.
    sample = hops[:, :: max(1, count // 60)] ** 2
    sample = sample - sample.mean(axis=0) - sample.mean(axis=1, keepdims=True) + sample.mean()
    left, strengths, _ = np.linalg.svd(sample, full_matrices=False)
    start = left[:, :2] * np.sqrt(strengths[:2]) + np.random.default_rng(0).normal(0, 0.01, (count, 2))
    points = start[:, 0] + 1j * start[:, 1]
    weights = np.divide(1.0, hops**2, out=np.zeros_like(hops), where=hops > 0)
    pull, totals = weights * hops, weights.sum(axis=1)
    for _ in range(int(np.clip(3e7 / count**2, 5, 200))):
        push = pull / np.maximum(np.abs(points[:, None] - points), 1e-9)
        target = (
            (weights - push) @ points.real + 1j * ((weights - push) @ points.imag) + push.sum(axis=1) * points
        )
        points = 0.2 * points + 0.8 * target / totals  # all nodes move at once, so a whole step can oscillate
    points -= points.mean()
    points *= np.exp(-0.5j * np.angle(np.sum(points**2)))
    places = np.column_stack([points.real, points.imag])
    return places * np.where(places[ends[0, 0]] > 0, -1, 1) * (1, -1)
