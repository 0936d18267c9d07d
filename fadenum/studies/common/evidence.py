"""How many independent events a run has seen. Its slots are no measure of that."""

import numpy as np

from coordinator.channel import open_channel
from coordinator.scenario import Scenario
from fadenum.studies.common.saved import Evidence

LEAST_CHANGE_DB = 1.0


def gather_evidence(scenario: Scenario) -> Evidence:
    run, impairment = scenario.run, scenario.impairment
    if (model := scenario.channel.model) != "static":
        return {"source": "trace" if model == "trace" else "fading", "events": count_changes(scenario)}
    chancy = impairment.loss or impairment.jitter_ms or any(p.loss or p.jitter_ms for p in impairment.pairs)
    if chancy or scenario.channel.estimation_error_db:
        return {"source": "messages", "events": (run.slots - run.warmup) // run.update_period}
    return {"source": "none", "events": 0}


def count_changes(scenario: Scenario) -> int:
    """The channel changes after the warm-up.

    A gain that drifts changes in every slot, so a change counts once some gain is `LEAST_CHANGE_DB` from
    where it was at the last one. A trace that loops counts one round.
    """
    run, channel = scenario.run, open_channel(scenario)
    end = min(run.slots, run.warmup + getattr(channel, "length", run.slots))
    count, last = 0, None
    for first, gains in channel.blocks(end):
        for slot, levels in enumerate(10 * np.log10(np.maximum(gains, 1e-30)), first):
            if last is None or np.abs(levels - last).max() >= LEAST_CHANGE_DB:
                count += slot >= max(1, run.warmup)
                last = levels
    return count
