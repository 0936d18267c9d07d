"""The failures that a user is told about in one message, without a traceback."""

import errno

EXIT_DIVERGED = 4
EXIT_INTERRUPTED = 130
NO_FILE_LEFT = (errno.EMFILE, errno.ENFILE)


class FadenumError(Exception):
    """Base of the errors whose text is meant for the user."""

    exit_code = 1


class InputError(FadenumError, ValueError):
    """A file, flag or key is wrong. The message names it."""

    exit_code = 2


class ClusterError(FadenumError):
    """The run could not go on: a node never joined, a key was refused, the disk is full."""

    exit_code = 3


class OutOfFiles(ClusterError):
    """Each connection takes an open file, and a process may have only so many."""

    def __init__(self, message: str = "too many open files; raise the limit that `ulimit -n` shows") -> None:
        super().__init__(message)


class Stopped(FadenumError):
    """Ctrl-C or SIGTERM came before the work was done. The message says what was kept."""

    exit_code = EXIT_INTERRUPTED
