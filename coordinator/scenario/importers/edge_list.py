"""Tables with a link in each row: CSV edge lists, and K7 traces, which put a line of JSON on top."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from coordinator.reading.numbers import MISSING
from coordinator.reading.table import SEPARATORS, Table, find_table, first_rows
from coordinator.scenario.importers.topology import Topology, meanings, node_id, squeezed
from node_agent.errors import InputError

_ENDS = (
    ("source", "target"),
    ("src", "dst"),
    ("from", "to"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dest"),
    ("sender", "receiver"),
    ("transmitter", "receiver"),
    ("origin", "destination"),
    ("tx", "rx"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("u", "v"),
)
_UNIT_CELLS = {"db", "dbm"}


def read_edge_list(text: str, source: str) -> Topology:
    table = find_table(text, source, lambda cells: 1 if _end_columns(cells) else 0) or _headless(text, source)
    ends = _end_columns(table.header)
    assert ends is not None
    names = [squeezed(name) for name in table.header]
    topology = Topology("K7 trace" if {"src", "dst", "meanrssi"} <= set(names) else "edge list")
    if not table.header_line:
        topology.assumed.append("No header: the first two columns are the ends, and any others are ignored.")
    used = meanings(tuple(table.header))
    columns = {name: table.column(name) for name in used.values()}
    if table.header_line and topology.format == "edge list":
        ignored = [
            name
            for index, name in enumerate(table.header)
            if name and index not in (*ends, *columns.values())
        ]
        if ignored:
            topology.assumed.append(f"These columns say nothing of the gains: {', '.join(ignored[:12])}.")
    kind = names.index("type") if "type" in names else None
    name_of = lru_cache(maxsize=None)(lambda cell: node_id(cell, source))
    kinds = set()
    for line, cells in table.rows():
        cells += [""] * (len(names) - len(cells))
        values = {name: cells[index] for name, index in columns.items()}
        if not topology.samples and any(squeezed(cell) in _UNIT_CELLS for cell in values.values()):
            continue
        way = "" if kind is None else cells[kind].lower()
        kinds.add(way)
        pair = (name_of(cells[ends[0]]), name_of(cells[ends[1]]))
        # "NA" or "-" may name a node in an edge list. In a K7 trace it is a cell that pandas left empty.
        if topology.format == "K7 trace" and not MISSING.isdisjoint(end.lower() for end in pair):
            pair = ("", "")
        topology.add(pair, values, way == "undirected", f"{source}, line {line}")
    if not kinds & {"directed", "undirected"}:
        _guess_direction(topology, measured=not {"snr", "rssi", "pdr"}.isdisjoint(used))
    return topology


def _guess_direction(topology: Topology, measured: bool) -> None:
    """A measurement has a direction, and so has a list that gives some link both ways."""
    if not measured and not any((b, a) in topology.samples for a, b in topology.samples):
        for samples in topology.samples.values():
            samples[:] = [sample._replace(two_way=True) for sample in samples]


def _end_columns(cells: Sequence[str]) -> tuple[int, int] | None:
    names = [re.sub(r"(?<=..)(?:node)?(?:id|name)?$", "", squeezed(cell[:100])) for cell in cells]
    return next(((names.index(a), names.index(b)) for a, b in _ENDS if a in names and b in names), None)


def _headless(text: str, source: str) -> Table:
    """A bare list of pairs. Its first row must look like the others, so that no other file passes for one."""
    for separator in SEPARATORS:
        rows = [cells for _, cells in first_rows(text, source, separator) if not cells[0].startswith("#")]
        widths = Counter(map(len, rows))
        if len(widths) != 1 or (width := len(rows[0])) < 2 or (separator == " " and width > 4):
            continue
        first, others = rows[0][:2], {end for cells in rows[1:] for end in cells[:2]}
        decimals = any(re.fullmatch(r"-?\d+[.,]\d+", end) for end in [*first, *others])
        if not decimals and (others.intersection(first) or all(end.isdecimal() for end in first)):
            return Table(text, source, separator, ["source", "target", *[""] * (width - 2)], 0)
    raise InputError(
        f"{source}: is not a K7 trace, NetJSON, node-link JSON, GraphML, GML or an edge list. "
        "An edge list needs a header line with the columns source and target (or from and to, or src and dst)"
    )
