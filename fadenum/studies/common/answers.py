"""Reports that are written from one JSON file, the answer of a study."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from node_agent.errors import InputError

T = TypeVar("T")


def report_from(path: Path, known_format: int, study: str, write: Callable[[Path, T], Path]) -> Path:
    """`write` gets the folder and the file's content. A file that it cannot use is named as the cause."""
    try:
        content = json.loads(path.read_bytes())
        if (found := content["format"]) != known_format:
            raise InputError(f"{path} has format {found!r}; this fadenum reads format {known_format}")
        return write(path.parent, content)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not the result of {study} ({type(error).__name__}: {error})") from None
