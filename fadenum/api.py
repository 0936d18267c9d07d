"""The functions that mirror the commands. Each takes a Scenario, a scenario file or a built-in name."""

from pathlib import Path

from coordinator.analysis import optimum
from coordinator.channel import open_channel
from coordinator.model import build_model
from coordinator.scenario import Scenario, load
from fadenum import exports, runs
from fadenum.result import Result, open_run
from node_agent import plugins
from node_agent.errors import Stopped

Source = Scenario | str | Path


def _scenario(source: Source) -> Scenario:
    return source if isinstance(source, Scenario) else load(source)


def run(scenario: Source = "paper", out: str | Path | None = None) -> Result:
    """Run it. With `out`, that folder gets the record, the summary and the report.

    A run that diverges returns too: see `summary["status"]`. One that is interrupted closes its record and
    then raises KeyboardInterrupt, so that a loop of runs stops. The error's `result` has the slots so far,
    unless it was the analysis that was interrupted.
    """
    try:
        result = runs.execute(_scenario(scenario), None if out is None else Path(out))
    except Stopped as stop:
        raise _interrupt(str(stop), None) from None
    if result.summary["status"] == "interrupted":
        kept = "this error's `result`" if out is None else out
        raise _interrupt(f"stopped after {result.record.slots} slots, which are kept in {kept}", result)
    return result


def _interrupt(message: str, result: Result | None) -> KeyboardInterrupt:
    """Not a subclass: only this very class ends Python in the way that stops a shell's loop too."""
    error = KeyboardInterrupt(message)
    vars(error)["result"] = result
    return error


def solve(scenario: Source = "paper") -> optimum.Solution:
    """The optimum at the mean SNRs, as `fadenum solve --json` prints it."""
    return optimum.solve(build_model(_scenario(scenario)))


def check(scenario: Source) -> None:
    """Raise InputError if it cannot run. For your own problem, this checks the derivatives too."""
    loaded = _scenario(scenario)
    build_model(loaded)
    open_channel(loaded)


def export(result: Result | str | Path, path: str | Path, overwrite: bool = False) -> None:
    """Write the trajectories of a result, or of a run's folder, as .npz, .mat or .csv."""
    exports.export(result if isinstance(result, Result) else open_run(result), Path(path), overwrite)


def load_plugin(path: str | Path) -> None:
    """Load a file with your own rule or problem, here and in the node processes of later runs."""
    plugins.load_file(path)
