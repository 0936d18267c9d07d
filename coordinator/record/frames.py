"""The record's file: a signature, then entries that are each a length, a CRC-32 and a msgpack map.

An entry is written whole or not at all as far as a reader can tell, so a killed run leaves a readable file.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import msgpack
import numpy as np

Entry = dict[str, Any]  # as msgpack gives it; docs/results.md lists the fields of each kind

FORMAT = 2
FILE_NAME = "record.bin"
SIGNATURE = b"fadenum record\n\0"
FLOAT, INT = np.dtype("<f8"), np.dtype("<i8")
MOST_COUNTED = 2**63 - 1  # a total stops here, since an entry cannot hold every integer

_HEAD = struct.Struct("<II")


def pack(entry: Entry) -> bytes:
    body: bytes = msgpack.packb(entry, default=lambda value: value.tolist())
    return _HEAD.pack(len(body), zlib.crc32(body)) + body


def read_head(file: BinaryIO, offset: int) -> bytes:
    """The length and CRC of the entry there."""
    file.seek(offset)
    return file.read(_HEAD.size)


def read_entries(file: BinaryIO, offset: int) -> Iterator[tuple[Entry, int]]:
    """Each entry with the offset of the next, up to the first that is torn or damaged."""
    size = file.seek(0, io.SEEK_END)
    while offset + _HEAD.size <= size:
        file.seek(offset)
        length, crc = _HEAD.unpack(file.read(_HEAD.size))
        offset += _HEAD.size + length
        if offset > size or zlib.crc32(body := file.read(length)) != crc:
            return
        try:
            entry = msgpack.unpackb(body)
        except (ValueError, msgpack.UnpackException):
            return
        if not isinstance(entry, dict) or not isinstance(entry.get("kind"), str):
            return
        yield entry, offset
