"""A whole scenario: its keys, with the defaults that follow from other keys."""

import copy
import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from pydantic import PrivateAttr

from coordinator.reading import validate
from coordinator.reading.toml import FreeTable
from coordinator.scenario.consistency import check_consistency
from coordinator.scenario.keys import FORMAT, MAX_SUBBANDS, Keys
from coordinator.scenario.overrides import apply_overrides, default_flow_id, default_link_id
from coordinator.scenario.radio import DEFAULT_POWER_DBM, budget, budgeted_links, channel_keys, milliwatts
from coordinator.scenario.sections import Flow, Link, Node
from node_agent.errors import InputError

MAX_GAINS = 2_000_000


class Scenario(Keys):
    """A network, its fading, a rule and a run. Make one with `load`, `from_dict` or `with_overrides`."""

    # Only what the user wrote, so that derived defaults follow an override.
    _written: FreeTable = PrivateAttr(default_factory=dict)
    _budgeted: bool = PrivateAttr(default=False)  # some link's SNR follows from positions

    @classmethod
    def from_dict(cls, data: Mapping[str, object]) -> "Scenario":
        """From the tables of a scenario file. A trace's path is taken from the working folder."""
        version = data.get("format") if isinstance(data, Mapping) else None
        if isinstance(version, int) and version > FORMAT:
            raise InputError(f"format {version} needs a newer fadenum; this one reads format {FORMAT}")
        written = validate(cls, data)
        subbands = _subbands(written)
        budgeted = budgeted_links(written, subbands)
        scenario = written.model_copy(update=_derived(written, subbands, budgeted))
        scenario._budgeted = bool(budgeted)
        check_consistency(scenario)
        scenario._written = written.model_dump(by_alias=True, exclude_unset=True)
        if scenario.channel.file:
            scenario._written["channel"]["file"] = scenario.channel.file
        return scenario

    def with_overrides(self, overrides: Mapping[str, object]) -> "Scenario":
        """A copy with dotted keys changed, such as {"run.seed": 2, "flows.video.weight": 3}."""
        return Scenario.from_dict(apply_overrides(copy.deepcopy(self._written), overrides))

    @property
    def mbps_per_nat(self) -> float | None:
        """What a rate of 1 is in Mbit/s, if there is a bandwidth."""
        bandwidth = self.radio.bandwidth_mhz
        return bandwidth / self.subbands / math.log(2) if bandwidth else None

    @property
    def in_milliwatts(self) -> bool:
        """Whether the unit of power is known to be 1 mW."""
        return self._budgeted or any(node.power_dbm is not None for node in self.nodes)

    def tables(self) -> FreeTable:
        """With every default, but without the keys that follow from positions, dBm, a speed or the radio."""
        tables = self.model_dump(by_alias=True, exclude_none=True)
        given, in_milliwatts = (
            {node["id"] for node in self._written.get("nodes", ()) if "power" in node},
            self.in_milliwatts,
        )
        for node in tables["nodes"]:
            if "power_dbm" in node or (in_milliwatts and node["id"] not in given):
                del node["power"]
        placed = any(node.position for node in self.nodes)
        for number, link in enumerate(tables["links"]):
            if placed and "snr_db" not in self._written["links"][number]:
                del link["snr_db"]
            for key in ("columns", "where", "down"):
                if not link[key]:
                    del link[key]
        for flow, table in zip(self.flows, tables["flows"], strict=True):
            if flow.utility != "alpha" and "alpha" not in flow.model_fields_set:
                del table["alpha"]
        if "speed_kmh" in tables["channel"]:
            del tables["channel"]["doppler_hz"]
        if self._written.get("channel", {}).get("noise_dbm") is None:
            tables["channel"].pop("noise_dbm", None)
        elif "noise_figure_db" not in self.radio.model_fields_set:
            del tables["radio"]["noise_figure_db"]
        if not self.radio.model_fields_set:
            del tables["radio"]
        return tables

    def flow_links(self, flow: Flow) -> tuple[int, ...]:
        """The indices of the links on a flow's path."""
        return tuple(self._link_index[hop] for hop in pairwise(flow.path))

    @cached_property
    def _link_index(self) -> dict[tuple[str, str], int]:
        return {(link.source, link.target): index for index, link in enumerate(self.links)}

    def __eq__(self, other: object) -> bool:
        """Equal scenarios give the same run, whether a value was written or derived."""
        return isinstance(other, Scenario) and self.model_dump() == other.model_dump()

    def __hash__(self) -> int:
        return hash((self.links, self.flows, self.channel, self.run))


def _subbands(written: Keys) -> int:
    subbands = written.subbands
    if "subbands" not in written.model_fields_set:
        subbands = min(
            max(max(len(link.snr_db), len(link.columns), 1) for link in written.links), MAX_SUBBANDS
        )
    if subbands * len(written.links) > MAX_GAINS:
        raise InputError(f"links × subbands is above the limit of {MAX_GAINS:,}")
    return subbands


def _derived(written: Keys, subbands: int, budgeted: Mapping[int, float]) -> FreeTable:
    run = written.run
    channel = written.channel.model_copy(update=channel_keys(written.channel, written.radio, subbands))
    if "warmup" not in run.model_fields_set:
        run = run.model_copy(update={"warmup": run.slots // 10})
    if channel.file:
        channel = channel.model_copy(update={"file": str(Path(channel.file).absolute())})
    algorithm = written.algorithm
    if algorithm.outage_target or algorithm.margin_db:
        algorithm = algorithm.model_copy(update={"feasible": True})
    return {
        "algorithm": algorithm,
        "subbands": subbands,
        "nodes": _all_nodes(written, subbands, {written.links[number].source for number in budgeted}),
        "links": tuple(
            _whole_link(link, subbands, budgeted.get(number)) for number, link in enumerate(written.links)
        ),
        "flows": tuple(_whole_flow(flow, index) for index, flow in enumerate(written.flows)),
        "channel": channel,
        "run": run,
    }


def _all_nodes(written: Keys, subbands: int, placed: set[str]) -> tuple[Node, ...]:
    outgoing = Counter(link.source for link in written.links)
    declared = {node.id for node in written.nodes}
    ends = dict.fromkeys(end for link in written.links for end in (link.source, link.target))
    nodes = [*written.nodes, *(Node(id=end) for end in ends if end not in declared)]
    usual = milliwatts(DEFAULT_POWER_DBM)
    return tuple(
        node.model_copy(
            update={
                "power": budget(node, usual if node.id in placed else float(outgoing[node.id] * subbands))
            }
        )
        for node in nodes
    )


def _whole_link(link: Link, subbands: int, budgeted: float | None) -> Link:
    snr_db = link.snr_db if budgeted is None else (budgeted,)
    snr_db *= subbands if len(snr_db) == 1 else 1
    return link.model_copy(
        update={"id": link.id or default_link_id(link.source, link.target), "snr_db": snr_db}
    )


def _whole_flow(flow: Flow, index: int) -> Flow:
    utility = "alpha" if flow.model_fields_set & {"alpha", "utility"} == {"alpha"} else flow.utility
    # log r is the limit of the family at α = 1, where its formula divides by zero.
    if utility == "alpha" and flow.alpha == 1:
        utility = "log"
    return flow.model_copy(update={"id": flow.id or default_flow_id(index), "utility": utility})
