"""What must hold between the keys of a scenario."""

from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import TypeVar

from coordinator.scenario.keys import Keys
from coordinator.scenario.sections import FLOW_POWER
from node_agent.errors import InputError
from node_agent.text import near

# Up to these, a receiver has a price for each subband and each set of its links. Beyond them it is a hub.
# They decide what a record holds, so they must never change.
SUBSET_LINKS, SUBSET_CONSTRAINTS, SUBSET_POWERS = 10, 4096, 512
MAX_INCOMING, MAX_POWERS = 128, 16_384  # of any receiver; a power is that of one link on one subband

Item = TypeVar("Item", bound=Hashable)


def most_with_subsets(subbands: int) -> int:
    """The most links that may enter a node that is no hub."""
    return min(SUBSET_LINKS, SUBSET_POWERS // subbands, (SUBSET_CONSTRAINTS // subbands + 1).bit_length() - 1)


def most_incoming(subbands: int) -> int:
    return min(MAX_INCOMING, MAX_POWERS // subbands)


def check_consistency(scenario: Keys) -> None:
    for kind, entries in (("node", scenario.nodes), ("link", scenario.links), ("flow", scenario.flows)):
        if (repeated := _first_repeat(entry.id for entry in entries)) is not None:
            raise InputError(f"the {kind} id {repeated!r} is repeated")
    _check_links(scenario)
    _check_nodes(scenario)
    _check_flows(scenario)
    _check_pairs(scenario)
    algorithm = scenario.algorithm
    if algorithm.outage_target and algorithm.margin_db:
        raise InputError("algorithm.outage_target finds its own margin, so algorithm.margin_db must be 0")
    if scenario.problem.name == FLOW_POWER:
        _check_incoming(scenario)
    if not scenario.problem.is_physical_layer:
        _check_users_problem(scenario)
    if scenario.channel.model == "trace":
        _check_trace(scenario)
    run = scenario.run
    if run.warmup >= run.slots:
        raise InputError(
            f"run.warmup ({run.warmup}) must be below run.slots ({run.slots}), or no slot is measured"
        )


def _check_users_problem(scenario: Keys) -> None:
    algorithm = scenario.algorithm
    if algorithm.feasible:
        key = (
            "outage_target" if algorithm.outage_target else "margin_db" if algorithm.margin_db else "feasible"
        )
        raise InputError(
            f"algorithm.{key} needs the problem {FLOW_POWER}: nothing says which node may cut which "
            f"variable of {scenario.problem.name!r}"
        )
    if any(link.down for link in scenario.links) or any(flow.active is not None for flow in scenario.flows):
        raise InputError(
            f"flows.active and links.down need the problem {FLOW_POWER}: nothing says which variables of "
            f"{scenario.problem.name!r} they would stop"
        )


def _first_repeat(items: Iterable[Item]) -> Item | None:
    return next((item for item, count in Counter(items).items() if count > 1), None)


def _check_links(scenario: Keys) -> None:
    for link in scenario.links:
        if link.source == link.target:
            raise InputError(f"link {link.id!r} is a loop: it goes from {link.source!r} to itself")
        if len(link.snr_db) != scenario.subbands:
            raise InputError(
                f"link {link.id!r}: snr_db has {len(link.snr_db)} values, but subbands is "
                f"{scenario.subbands}; give one value, or one per subband"
            )
    if ends := _first_repeat((link.source, link.target) for link in scenario.links):
        twins = " and ".join(repr(link.id) for link in scenario.links if (link.source, link.target) == ends)
        raise InputError(
            f"links {twins} go from {ends[0]!r} to {ends[1]!r}; a path could not tell them apart"
        )


def _check_nodes(scenario: Keys) -> None:
    transmitters = {link.source for link in scenario.links}
    linked = transmitters | {link.target for link in scenario.links}
    for node in scenario.nodes:
        if node.id not in linked:
            raise InputError(f"node {node.id!r} is on no link{near(node.id, linked)}")
        if node.id in transmitters and node.power < 1e-30:
            raise InputError(f"node {node.id!r}: power must be above 0, since it has outgoing links")


def _check_flows(scenario: Keys) -> None:
    nodes = {node.id for node in scenario.nodes}
    hops = {(link.source, link.target) for link in scenario.links}
    for flow in scenario.flows:
        if (repeated := _first_repeat(flow.path)) is not None:
            raise InputError(f"flow {flow.id!r}: its path has a loop, through {repeated!r} twice")
        for a, b in pairwise(flow.path):
            if (a, b) in hops:
                continue
            why = "; links go one way, and only the opposite one exists" if (b, a) in hops else ""
            if (unknown := next((end for end in (a, b) if end not in nodes), None)) is not None:
                why = f", and no node {unknown!r}{near(unknown, nodes)}"
            raise InputError(f"flow {flow.id!r}: there is no link from {a!r} to {b!r}{why}")


def _check_pairs(scenario: Keys) -> None:
    nodes = {node.id for node in scenario.nodes}
    for pair in scenario.impairment.pairs:
        for end in pair.between:
            if end not in nodes:
                raise InputError(f"impairment.pairs: there is no node {end!r}{near(end, nodes)}")
        if pair.a == pair.b:
            raise InputError(f"impairment.pairs: {pair.a!r} is paired with itself")
    if ends := _first_repeat(tuple(sorted(pair.between)) for pair in scenario.impairment.pairs):
        raise InputError(f"impairment.pairs: the pair {ends[0]!r} and {ends[1]!r} is repeated")


def _check_incoming(scenario: Keys) -> None:
    [(node, incoming)] = Counter(link.target for link in scenario.links).most_common(1)
    if incoming > most_incoming(scenario.subbands):
        raise InputError(
            f"node {node!r} has {incoming} incoming links, and the limit with {scenario.subbands} "
            f"subband(s) is {most_incoming(scenario.subbands)}. A node may have at most {MAX_INCOMING} "
            f"incoming links, and {MAX_POWERS:,} powers (incoming × subbands)"
        )


def _check_trace(scenario: Keys) -> None:
    if scenario.channel.file is None:
        raise InputError("channel.file is required by the model 'trace'")
    # An array needs no columns. Only the reader can tell what a file of another name is.
    if scenario.channel.file.lower().endswith(".csv") or any(link.columns for link in scenario.links):
        check_columns(scenario)


def check_columns(scenario: Keys) -> None:
    for link in scenario.links:
        for name, values in link.where.items():
            if not isinstance(values, str) and len(values) != len(link.columns):
                raise InputError(
                    f"link {link.id!r}: where lists {len(values)} values of {name!r}, but columns names "
                    f"{len(link.columns)}; both have one for each subband"
                )
        if len(link.columns) != scenario.subbands:
            raise InputError(
                f"link {link.id!r}: the model 'trace' needs one of its columns per subband, "
                f"{scenario.subbands} in all, but columns names {len(link.columns)}"
            )
