"""What nodes say about themselves at each beat: counters, traffic and log lines."""

import contextlib
import re
from collections import Counter, defaultdict
from pathlib import Path

from coordinator.engine.sockets.members import Member
from coordinator.writing import open_to_append, refuse_link
from node_agent.errors import InputError
from node_agent.text import printable
from node_agent.wire.codec import MAX_BYTES
from node_agent.wire.keys import file_stem
from node_agent.wire.messages import Status

MOST_COUNTERS = 64
MOST_MESSAGES = 10**12  # to one peer: years of them
MOST_LINES = 200  # of one status
FIRST_LINE = re.compile(r"\S+ fadenum (\S{1,60}): node ")  # where a node of protocol 1 gives its version


def log_file(folder: Path, node_id: str) -> Path:
    return refuse_link(folder / "logs") / f"{file_stem(node_id)}.log"


def _is_possible(traffic: list[tuple[int, int, int]]) -> bool:
    """One row for each peer, with totals that a node could have sent."""
    return len({peer for peer, _, _ in traffic}) == len(traffic) and all(
        0 <= messages <= MOST_MESSAGES and 0 <= size <= messages * MAX_BYTES for _, messages, size in traffic
    )


class Telemetry:
    """Turns totals into increments. Nodes send totals so that a status which is lost loses nothing."""

    def __init__(self) -> None:
        self.counts: defaultdict[int, Counter[str]] = defaultdict(Counter)  # by node; the reader clears it
        self.traffic: list[tuple[int, int, int, int]] = []  # node, peer, messages, bytes; likewise
        self._totals: dict[int, tuple[int, Counter[str], dict[int, tuple[int, int]]]] = {}
        self._folder: Path | None = None
        self._first_incarnation = 1

    def file_logs(self, folder: Path, first_incarnation: int = 1) -> None:
        """Keep nodes' log lines in a run's folder. A launcher's own children write there themselves."""
        (folder / "logs").mkdir(exist_ok=True)
        self._folder, self._first_incarnation = folder, first_incarnation

    def absorb(self, member: Member, status: Status) -> None:
        if not member.release:
            found = FIRST_LINE.match("".join(status.log[:1]))
            member.release = printable(found[1]) if found else "unknown"
        incarnation, counts, traffic = self._totals.get(member.number, (0, Counter(), {}))
        if incarnation != member.incarnation:
            counts, traffic = Counter(), {}
        totals = Counter({printable(name, 40): n for name, n in list(status.counts.items())[:MOST_COUNTERS]})
        if new := totals - counts:
            self.counts[member.number] += new
        if _is_possible(status.traffic):
            for peer, messages, size in status.traffic:
                before = traffic.get(peer, (0, 0))
                if messages > before[0]:
                    self.traffic.append((member.number, peer, messages - before[0], max(0, size - before[1])))
            traffic = {peer: (n, b) for peer, n, b in status.traffic}
        else:
            self.counts[member.number]["malformed"] += 1
        self._totals[member.number] = member.incarnation, totals, traffic
        if status.log and self._folder is not None and member.incarnation >= self._first_incarnation:
            # On a full disk it is the record's error that ends the run.
            with (
                contextlib.suppress(OSError, InputError),
                open_to_append(log_file(self._folder, member.id)) as file,
            ):
                file.write("".join(f"{printable(line)}\n" for line in status.log[:MOST_LINES]).encode())
