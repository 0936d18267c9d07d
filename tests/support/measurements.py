"""Clusters that exist only on paper, whose timings a test can work out by hand."""

from itertools import combinations

from coordinator.measurement import Measurement, Process, Way, Work, network_of
from coordinator.scenario.sections import Impairment
from node_agent.node import CENTRE


def computing(ms):
    """A node whose first stage takes so long, and whose messages cost nothing."""
    return Work(update_ms=ms, stages_ms=((ms, 0, 0),))


def cluster(scenario, rules=("pdsga",), work=None, delays_ms=None, hosts=None, cores=1):
    """Each process has a machine of its own, unless `hosts` says otherwise. The coordinator's id is None."""
    ids = [*(node.id for node in scenario.nodes), None]
    hosts = {node: (hosts or {}).get(node, node or "hub") for node in ids}
    numbers = [*range(len(ids) - 1), CENTRE]
    return Measurement(
        local=False,
        network=network_of(scenario),
        impairment=Impairment(),
        processes=[Process(node=n, machine=repr(hosts[n]), host=hosts[n], cores=cores) for n in ids],
        ways=[
            Way(a=a, b=b, delay_ms=(delays_ms or {}).get((ids[a], ids[b]), [0]), probes=1)
            for a, b in combinations(numbers, 2)
        ],
        work={rule: [(work or {}).get(node, Work()) for node in ids] for rule in rules},
    )
