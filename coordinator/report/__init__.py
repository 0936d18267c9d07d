"""Figures and HTML reports."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coordinator.result import Result


def write_run_report(result: "Result") -> Path:
    """Writes report.html and figures/ in the run's folder."""
    from coordinator.report import run  # matplotlib takes half a second to import

    return run.write_report(result)
