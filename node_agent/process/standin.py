"""Keeps a node's heartbeat going through a long computation, so that it is known to be late and not lost."""

import threading
import time
from collections.abc import Callable

from node_agent.wire.messages import BEAT_S


class StandIn:
    """A context in which the main thread touches no socket, and a second thread may call `beat`.

    ZeroMQ's sockets are not thread-safe. Whoever holds the lock has them: the main thread, except in here.
    """

    def __init__(self, beat: Callable[[], None]) -> None:
        self._beat = beat
        self._sockets = threading.Lock()
        self._sockets.acquire()
        self._spell = 0  # tells one long computation from many short ones
        self._dismissed = False
        threading.Thread(target=self._watch, daemon=True).start()

    def __enter__(self) -> None:
        self._spell += 1
        self._sockets.release()

    def __exit__(self, *_: object) -> None:
        self._sockets.acquire()

    def dismiss(self) -> None:
        self._dismissed = True

    def _watch(self) -> None:
        while not self._dismissed:
            spell = self._spell
            time.sleep(BEAT_S)
            if spell == self._spell and not self._dismissed and self._sockets.acquire(blocking=False):
                try:
                    self._beat()
                finally:
                    self._sockets.release()
