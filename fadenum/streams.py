"""Standard output and error that never stop the work: not for a closed pipe, and not for a full disk."""

import errno
import io
import os
import select
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class _Outlet(io.FileIO):
    """Drops what it cannot write. `failure` is the cause, unless the reader has merely left."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._gone = (errno.EPIPE, errno.EIO) if self.isatty() else (errno.EPIPE,)
        self.failure: OSError | None = None

    def write(self, data: "ReadableBuffer", /) -> int:
        try:
            while (written := super().write(data)) is None:  # a full pipe that was made non-blocking
                select.select([], [self], [])
            return written
        except OSError as error:
            if error.errno not in self._gone:
                self.failure = error
            return memoryview(data).nbytes


_outlets: dict[str, _Outlet] = {}


def harden() -> None:
    """They also spell out what they cannot encode: not every terminal can show T̄, or a user's ids."""
    for descriptor, name in enumerate(("stdout", "stderr"), 1):
        stream = getattr(sys, name)
        if stream is None:  # it was closed, and the next file to be opened would get its number
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
            os.set_inheritable(descriptor, True)
            setattr(sys, name, io.TextIOWrapper(_Outlet(descriptor), errors="backslashreplace"))
        if not isinstance(stream, io.TextIOWrapper):
            continue
        stream.reconfigure(errors="backslashreplace")
        if stream is getattr(sys, f"__{name}__") and sys.platform != "win32":
            _outlets[name] = _Outlet(stream.fileno())
            buffer = io.BufferedWriter(_outlets[name])
            setattr(sys, name, io.TextIOWrapper(buffer, stream.encoding, stream.errors, line_buffering=True))


def lost_output() -> OSError | None:
    """Why some of standard output could not be written, if that is so."""
    if "stdout" not in _outlets:
        return None
    sys.stdout.flush()
    return _outlets["stdout"].failure
