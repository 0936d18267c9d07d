"""A measured channel, replayed."""

import numpy as np

from coordinator.channel.base import Channel, Gains
from coordinator.channel.trace_file import read_trace
from coordinator.scenario import Scenario
from node_agent.errors import InputError


class TraceChannel(Channel):
    """A slot takes the last row at or before its start. Without a time column, each row is one slot.

    `length` is the number of slots that the file covers, and `mean` its linear mean over time.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        settings, run = scenario.channel, scenario.run
        names = dict.fromkeys(name for link in scenario.links for name in link.columns)
        position = {name: index for index, name in enumerate(names)}
        self._columns = np.array([[position[name] for name in link.columns] for link in scenario.links])
        samples = read_trace(settings, list(names))
        self._gains = 10 ** (samples.snr_db / 10)
        # Times are whole numbers, so that a row stamped at a slot's very start is never missed by rounding.
        if samples.time_ns is None:
            self._times, self._slot_time = np.arange(len(self._gains)), 1
        else:
            self._times, self._slot_time = samples.time_ns, round(run.slot_ms * 1e6)
        steps = np.diff(self._times)
        last_step = int(np.median(steps[steps > 0])) if steps.any() else self._slot_time
        self._duration = int(self._times[-1]) + last_step
        self.length = -(-self._duration // self._slot_time)
        self.mean = (np.append(steps, last_step) / self._duration @ self._gains)[self._columns]
        if run.slots > self.length and not settings.loop:
            timed = f" of {run.slot_ms:g} ms" if settings.time_column else ""
            raise InputError(
                f"{settings.file}: the trace is shorter than the run: it covers {self.length} slots{timed}, "
                f"and run.slots is {run.slots}. Shorten the run, or set channel.loop = true"
            )

    def _next(self, slots: int) -> Gains:
        starts = [slot * self._slot_time % self._duration for slot in range(self.slot, self.slot + slots)]
        rows = np.searchsorted(self._times, starts, side="right") - 1
        return self._gains[rows[:, None, None], self._columns]
