"""The append-only record of a run: writing it, and reading it back slot by slot."""

from coordinator.record.reader import Record
from coordinator.record.recorder import Recorder

__all__ = ["Record", "Recorder"]
