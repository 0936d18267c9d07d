"""Writes in a folder that may be someone else's, without following a link that lies in it.

The folder itself may be a link, since the user named it.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from node_agent.errors import InputError


def refuse_link(path: Path) -> Path:
    if os.path.islink(path):  # noqa: PTH114 (pathlib raises where the path cannot be looked at)
        raise InputError(
            f"{path} is a symbolic link, and fadenum writes through no link inside a folder; "
            "remove it, or put a copy of its target in its place"
        )
    return path


@contextmanager
def draft_of(path: Path) -> Iterator[BinaryIO]:
    """A new, hidden file. It takes the place of `path` if the block ends well, and is removed if not.

    If `path` is a link, the link is replaced and its target stays as it was.
    """
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    path.parent.mkdir(parents=True, exist_ok=True)
    file = draft.open("xb")
    try:
        with file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def open_to_append(path: Path) -> BinaryIO:
    """Without a buffer, so that all that was written outlasts a kill."""

    def opener(name: str, flags: int) -> int:
        return os.open(name, flags | getattr(os, "O_NOFOLLOW", 0), 0o666)

    return open(refuse_link(path), "ab", buffering=0, opener=opener)
