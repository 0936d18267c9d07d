"""CURVE keys, and the folder that holds them: everyone's public key and some of the secret ones.

Throughout, an *owner* is a node's id, or `COORDINATOR`. Keys are 40 characters of Z85 text.
"""

import hashlib
import json
import os
import re
import stat
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from node_agent.errors import InputError
from node_agent.wire.addresses import Address

COORDINATOR = None  # not a text, since any text may be a node's id
PUBLIC_FILE = "public.json"
FORMAT = 1

Owner = str | None

_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def file_stem(node_id: str) -> str:
    """A name that is safe on any file system, and different for different ids."""
    if re.fullmatch(r"[a-z0-9]{1,24}", node_id):
        return f"node-{node_id}"
    readable = re.sub(r"[^a-z0-9]+", "-", node_id.lower())[:24].strip("-") or "x"
    return f"node-{readable}-{hashlib.sha256(node_id.encode(errors='replace')).hexdigest()[:8]}"


def secret_file(owner: Owner) -> str:
    return "coordinator.secret" if owner is None else f"{file_stem(owner)}.secret"


def describe(owner: Owner) -> str:
    return "the coordinator" if owner is None else f"node {owner!r}"


@dataclass(frozen=True)
class Keys:
    public: dict[Owner, str]
    secret: dict[Owner, str] = field(repr=False)

    def write(self, folder: Path, secrets: Iterable[Owner] | None = None, mode: int = 0o600) -> None:
        """Write every public key, and the secret keys of `secrets` (all by default). Never overwrites."""
        folder.mkdir(parents=True, exist_ok=True)
        for owner in self.secret if secrets is None else secrets:
            _create(folder / secret_file(owner), self.secret[owner], mode)
        nodes = {owner: key for owner, key in self.public.items() if owner is not None}
        table = {"format": FORMAT, "coordinator": self.public[COORDINATOR], "nodes": nodes}
        _create(folder / PUBLIC_FILE, json.dumps(table, indent=2), 0o644)


@dataclass(frozen=True)
class Identity:
    """What one process holds: its own secret key, and everyone's public key."""

    owner: Owner
    secret: str = field(repr=False)
    public: dict[Owner, str]


def generate(node_ids: Iterable[str]) -> Keys:
    """Fresh keys for a coordinator and these nodes."""
    pairs = {owner: zmq.curve_keypair() for owner in (COORDINATOR, *node_ids)}
    return Keys(
        public={owner: pair[0].decode() for owner, pair in pairs.items()},
        secret={owner: pair[1].decode() for owner, pair in pairs.items()},
    )


def read_public(folder: Path) -> dict[Owner, str]:
    path = folder / PUBLIC_FILE
    text = _read(path, "the public keys")
    try:
        table = json.loads(text)
        version = table["format"]
        public: dict[Owner, str] = {COORDINATOR: table["coordinator"], **table["nodes"]}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is not a table of public keys; `fadenum deploy` writes one") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version!r}, and this version of fadenum reads format {FORMAT}")
    holders: dict[str, Owner] = {}
    for owner, key in public.items():
        if not isinstance(key, str) or not _Z85_KEY.fullmatch(key):
            raise InputError(f"{path}: the key of {describe(owner)} is not 40 characters of Z85")
        if holders.setdefault(key, owner) != owner:
            raise InputError(f"{path}: {describe(holders[key])} and {describe(owner)} have the same key")
    return public


def read_identity(folder: Path, owner: Owner) -> Identity:
    public = read_public(folder)
    if owner not in public:
        raise InputError(f"{folder / PUBLIC_FILE} has no key for {describe(owner)}")
    path = folder / secret_file(owner)
    secret = _read(path, f"the secret key of {describe(owner)}").strip()
    if _public_half(secret) != public[owner]:
        raise InputError(f"{path} is the wrong key: it is not the one in {PUBLIC_FILE} for {describe(owner)}")
    return Identity(owner, secret, public)


def identity_for(owner: Owner, listen: Address, folder: Path | None, insecure: bool) -> Identity | None:
    """What `--keys` and `--insecure` ask for. Without either, a process may listen only on loopback."""
    if folder is not None:
        if insecure:
            raise InputError("give either --keys or --insecure, not both")
        return read_identity(folder, owner)
    if not insecure and not listen.is_loopback:
        raise InputError(
            f"listening on {listen}, beyond loopback, needs --keys DIR (`fadenum deploy` makes them). "
            "With --insecure instead, anyone who can reach the port can read and steer the run"
        )
    return None


def exposure(folder: Path, owner: Owner) -> list[str]:
    """A warning, if other users can read this secret key."""
    path = folder / secret_file(owner)
    if os.name != "posix":
        return []
    found = path.stat()
    # Compose and Swarm hand a key over like this, in a volume that no other container mounts.
    if stat.S_IMODE(found.st_mode) == 0o444 and os.statvfs(path).f_flag & os.ST_RDONLY:
        return []
    # A service reads its key through a group of its own, as under systemd.
    is_for_our_group = found.st_uid != os.geteuid() and found.st_gid == os.getegid()
    if not found.st_mode & (stat.S_IROTH if is_for_our_group else stat.S_IROTH | stat.S_IRGRP):
        return []
    return [f"other users can read the secret key {path}, and so speak as {describe(owner)}; use chmod 600"]


def _public_half(secret: str) -> str | None:
    try:
        return zmq.curve_public(secret.encode()).decode() if _Z85_KEY.fullmatch(secret) else None
    except zmq.ZMQError:
        return None


def _read(path: Path, what: str) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {what} from {path}: {error.strerror}") from None
    return data.decode(json.detect_encoding(data), errors="replace")


def _create(path: Path, text: str, mode: int) -> None:
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    except FileExistsError:
        raise InputError(f"{path} exists, and keys are never overwritten") from None
    with os.fdopen(descriptor, "w", encoding="ascii") as file:
        file.write(text + "\n")
