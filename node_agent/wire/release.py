"""Which code a node runs. Two checkouts of one version can have other constants, and give other results."""

import hashlib
from functools import cache
from pathlib import Path

from node_agent import __version__, compiled

UNCOMPILED = ".uncompiled"  # ends the release of a process whose core is not compiled


@cache
def release() -> str:
    """The version, and a hash of the source of `node_agent` as it was when first asked for."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("[!.]*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]}{'' if compiled.COMPILED else UNCOMPILED}"


def same_code(one: str, other: str) -> bool:
    return one.removesuffix(UNCOMPILED) == other.removesuffix(UNCOMPILED)
