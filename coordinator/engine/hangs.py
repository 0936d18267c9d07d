"""Ends an inline run whose rule hangs. Its nodes share a thread, so the others cannot go on without one."""

import inspect
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

from node_agent.errors import ClusterError
from node_agent.node import CENTRE, Node
from node_agent.process.hangs import describe_hang
from node_agent.rules.stage import run_stage
from node_agent.wire.liveness import AwakeClock

LOOK_S = 0.25
STEPS = (inspect.unwrap(run_stage).__code__, Node.__init__.__code__)
DEBUGGERS = ("bdb", "pydevd", "_pydevd")


class _Hung(BaseException):
    """Not an Exception, which would pass for the rule's own."""


@contextmanager
def hangs_named(node_ids: Sequence[str], limit_s: float) -> Iterator[None]:
    """A thread looks at this one's stack, which costs the run nothing. Only a signal can end a wait."""
    if threading.current_thread() is not threading.main_thread() or sys.platform == "win32":
        yield
        return
    main, over, found = threading.get_ident(), threading.Event(), list[str]()

    def watch() -> None:
        clock, last, since = AwakeClock(), None, 0.0
        while not over.wait(LOOK_S):
            clock.advance()
            if (step := _step_under_way(main)) is None or step is not last:
                last, since = step, clock.now
            elif clock.now - since > limit_s:
                names = step.f_locals
                if (number := names["setup"]["index"] if "setup" in names else names["node"]) != CENTRE:
                    found.append(f"node {node_ids[number]!r} failed: {describe_hang(main, limit_s)}")
                    signal.pthread_kill(main, signal.SIGURG)
                    return

    def interrupt(*_: object) -> None:
        if found and not over.is_set():
            raise _Hung

    previous, thread = signal.signal(signal.SIGURG, interrupt), threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    except _Hung:
        raise ClusterError(found[0]) from None
    finally:
        over.set()
        thread.join()
        signal.signal(signal.SIGURG, previous or signal.SIG_DFL)


def _step_under_way(thread: int) -> FrameType | None:
    for frame, _ in traceback.walk_stack(sys._current_frames()[thread]):
        if str(frame.f_globals.get("__name__")).startswith(DEBUGGERS):
            return None
        if frame.f_code in STEPS:
            return frame
    return None
