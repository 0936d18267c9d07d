"""The runs of a latency study: one channel path, with the update period stepped down."""

import math
from collections.abc import Sequence

from coordinator.channel import open_channel
from coordinator.scenario import Scenario
from node_agent.errors import InputError

PERIODS_MS = (200, 100, 50, 20, 10, 5, 2, 1)
SECONDS = 7.0  # for each period
FEWEST_UPDATES = 20  # of the longest period, unless the user sets the seconds


def plan(
    scenario: Scenario, periods_ms: Sequence[float] = (), seconds: float | None = None, slot_ms: float = 0.0
) -> list[Scenario]:
    """The runs of a study, longest period first. They differ in `run.update_period` alone.

    `slot_ms` takes the place of the usual short slot.
    """
    channel, own_ms = scenario.channel, scenario.run.slot_ms
    by_rows = keeps_its_slot(scenario)
    if not periods_ms:
        periods_ms = [own_ms * n for n in (20, 10, 5, 2, 1)] if by_rows else PERIODS_MS
    slot_ms = own_ms if by_rows else slot_ms or _common_slot_ms(periods_ms, own_ms)
    for period in periods_ms:
        if not math.isclose(period / slot_ms, max(1, round(period / slot_ms))):
            raise InputError(
                f"a period of {period:g} ms is not a whole number of the trace's rows, which last "
                f"{own_ms:g} ms each (run.slot_ms)"
            )
    longest_s = max(periods_ms) / 1e3
    slots = round(1e3 * (seconds or max(SECONDS, FEWEST_UPDATES * longest_s)) / slot_ms)
    settings: dict[str, object] = {"run.engine": "sockets", "run.clock": "realtime", "run.slot_ms": slot_ms}
    if seconds is None:
        slots = int(min(slots, available_slots(scenario, slot_ms)))
    if slots * slot_ms < 2e3 * longest_s:
        raise InputError(f"{slots * slot_ms / 1e3:g} s is less than two periods of {max(periods_ms):g} ms")
    # From cold, a long period's error would be that of its first few updates.
    settings |= {"run.start": "optimum", "run.slots": slots, "run.warmup": slots // 10}
    if channel.model == "ring":
        settings["channel.sojourn_slots"] = channel.sojourn_slots * own_ms / slot_ms
    steps = sorted({round(period / slot_ms) for period in periods_ms}, reverse=True)
    runs = [scenario.with_overrides({**settings, "run.update_period": step}) for step in steps]
    open_channel(runs[0])  # refuses bad settings before any node is waited for
    return runs


def available_slots(scenario: Scenario, slot_ms: float) -> float:
    """The length of a trace that does not loop. Any other channel has no end."""
    if scenario.channel.model != "trace" or scenario.channel.loop:
        return math.inf
    whole = open_channel(scenario.with_overrides({"run.slot_ms": slot_ms, "run.warmup": 0, "run.slots": 1}))
    return float(getattr(whole, "length", math.inf))


def keeps_its_slot(scenario: Scenario) -> bool:
    """A trace without times has a row for each slot, so a shorter one would speed it up."""
    return scenario.channel.model == "trace" and scenario.channel.time_column is None


def _common_slot_ms(periods_ms: Sequence[float], own_ms: float) -> float:
    """At most 1 ms, so that a latency shows in the error, and no longer than the scenario's own slot."""
    for period in periods_ms:
        if period < 0.1 or not math.isclose(10 * period, round(10 * period)):
            raise InputError(f"a period must be a multiple of 0.1 ms, not {period:g}")
    common = math.gcd(10, *(round(10 * period) for period in periods_ms)) / 10
    return common / math.ceil(common / own_ms - 1e-9)
