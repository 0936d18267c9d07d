"""A node's log: its standard error, and a copy of each line for the coordinator to file."""

import contextlib
import sys
import time
from collections import deque

from node_agent.text import printable


class Log:
    def __init__(self) -> None:
        self._unsent: deque[str] = deque(maxlen=200)

    def say(self, text: str) -> None:
        line = f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime())} {printable(text)}"
        self._unsent.append(line)
        with contextlib.suppress(OSError):  # a full disk or a closed pipe is no reason for a node to stop
            print(line, file=sys.stderr, flush=True)

    def take_unsent(self) -> list[str]:
        lines = list(self._unsent)
        self._unsent.clear()
        return lines
