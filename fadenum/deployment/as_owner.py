"""The entry point of the coordinator's container: runs `fadenum` so that its results are the user's.

Compose cannot tell a container who started it, and Docker makes a missing results folder as root. So
this starts as root, takes the user from the owner of the launch file, and runs the command as that user.
The command faces the network, so it is never root: where root owns the launch file, it runs as the
image's user, and its results are handed to root when it ends.

A coordinator that dies without a word to its nodes is followed by `stand_in`, which tells them.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from node_agent.errors import FadenumError, InputError

IMAGE_USER = (10001, 10001)  # as in the Dockerfile
LAUNCH_FILE = Path("launch-file")
RESULTS = Path("results")

# The record is closed at once, but its analysis takes as long as the run was long. This is less than
# the launch files' stop_grace_period, to leave time for the handing over.
STOP_S = 1.5

# A crash, bad input, a kill. With any other code the coordinator has met its nodes, or cannot be reached.
UNTOLD = (FadenumError.exit_code, InputError.exit_code, 128 + signal.SIGKILL, 128 + signal.SIGSEGV)
KEPT_BYTES = 8192


def main(arguments: list[str]) -> int:
    launch_file = LAUNCH_FILE.stat()
    owner = (launch_file.st_uid, launch_file.st_gid)
    user = owner if launch_file.st_uid else IMAGE_USER
    if RESULTS.stat().st_uid in (0, IMAGE_USER[0]):
        _give(RESULTS, user)
    try:
        code, cause = _run(["fadenum", *arguments], user)
        if cause and arguments[:1] == ["coordinator"]:
            _run([sys.executable, "-P", "-m", "fadenum.deployment.stand_in", cause, *arguments], user)
        return code
    finally:
        for path in (RESULTS, *RESULTS.rglob("*")):
            if path.lstat().st_uid == IMAGE_USER[0]:
                _give(path, owner)


def _run(command: list[str], user: tuple[int, int]) -> tuple[int, str | None]:
    """Gives the exit code, and the cause of a failure of which the nodes may know nothing."""
    child = subprocess.Popen(command, stderr=subprocess.PIPE, user=user[0], group=user[1], extra_groups=[])
    stopped = False

    def stop(*_: object) -> None:
        nonlocal stopped
        stopped = True
        child.terminate()
        signal.setitimer(signal.ITIMER_REAL, STOP_S)

    def give_up(*_: object) -> None:
        child.kill()
        print("Stopped. The record is kept: `fadenum report` makes its summary and report.", file=sys.stderr)

    signal.signal(signal.SIGALRM, give_up)
    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    said = b""
    while child.stderr and (piece := os.read(child.stderr.fileno(), KEPT_BYTES)):
        sys.stderr.buffer.write(piece)
        sys.stderr.flush()
        said = (said + piece)[-KEPT_BYTES:]
    code = child.wait()
    signal.setitimer(signal.ITIMER_REAL, 0)
    code = code if code >= 0 else 128 - code
    if stopped or code not in UNTOLD:
        return code, None
    _, found, error = f"\n{said.decode(errors='replace')}".replace("\0", "").rpartition("\nError: ")
    return code, " ".join(error.split()) if found else f"it ended with code {code}"


def _give(path: Path, user: tuple[int, int]) -> None:
    # Some shared folders have no owners to change; anyone may write in those.
    with suppress(OSError):
        os.chown(path, *user, follow_symlinks=False)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
