"""Tells the formats apart by their content, since real files carry all sorts of suffixes."""

import re
from pathlib import Path

from coordinator.reading import read_text
from coordinator.reading.text import MEGABYTE
from coordinator.scenario.importers.edge_list import read_edge_list
from coordinator.scenario.importers.gml import read_gml
from coordinator.scenario.importers.graphml import read_graphml
from coordinator.scenario.importers.node_link import read_node_link
from coordinator.scenario.importers.topology import Topology
from node_agent.errors import InputError

MAX_TOPOLOGY_BYTES = 128 * MEGABYTE

_XML = re.compile(r"<(?:[?!]|(?:\w+:)?graphml)", re.IGNORECASE)
# A comment or a code fence on top is not valid, but only the JSON reader can say so.
_JSON = re.compile(r"(?:(?://|/\*|```).*\n\s*)*(?:\{|\[\s*[][{\"])")
_GML = re.compile(r"(?:^|[ \t])graph\s{0,100}\[", re.IGNORECASE | re.MULTILINE)
# A K7 trace starts with JSON too, but that ends with its line, and a table follows.
_K7 = re.compile(r"\{[^\n]*\}[^\n}]*\n[\s,;]*+[^\n{}:]*\bsrc\b[^\n{}:]*(?:\n|\Z)", re.IGNORECASE)


def read_topology(path: Path, encoding: str | None = None) -> Topology:
    text = read_text(path, MAX_TOPOLOGY_BYTES, encoding)
    top = text.lstrip()[:20_000]
    if not top:
        raise InputError(f"{path}: is empty")
    if _XML.match(top):
        return read_graphml(text, str(path))
    if _JSON.match(top) and not _K7.match(top):
        return read_node_link(text, str(path))
    if _GML.search(top):
        return read_gml(text, str(path))
    return read_edge_list(text, str(path))
