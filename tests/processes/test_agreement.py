"""Under the lockstep clock, real processes compute exactly what the inline engine does."""

import numpy as np
import pytest

from coordinator.scenario import load
from fadenum.runs import measure
from node_agent.rules import rule_names
from tests.support.cluster import Bed, configured
from tests.support.hubs import random_hub

RULES = ["admm", "central", "constant", "diagonal", "dual", "pdsga", "schur"]
PAPER = configured(load("paper"), run__slots=45, channel__sojourn_slots=5)
SETTINGS = {
    "plain": {},
    "impaired": {
        "run__update_period": 2,
        "run__start": "optimum",
        "impairment__loss": 0.2,
        "impairment__delay_ms": 1,
        "impairment__jitter_ms": 1,
        "impairment__per_hop": True,
    },
}


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    """One cluster for every run here, so nothing may leak from one run into the next."""
    with Bed(tmp_path_factory.mktemp("agreement"), PAPER) as bed:
        bed.start_all()
        yield bed


def trajectory(result):
    return np.concatenate([window.y for window in result.windows()])


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("rule", RULES)
def test_the_engines_agree_bit_for_bit(bed, rule, settings):
    assert rule in rule_names()
    scenario = configured(PAPER, algorithm__name=rule, **SETTINGS[settings])
    real, inline = bed.run(scenario), measure(scenario)
    assert real.summary["status"] == "complete"
    assert trajectory(real).shape == (45, 74)
    assert trajectory(real).tobytes() == trajectory(inline).tobytes()
    for key in ("eae", "outage", "efficiency", "updates", "messages_per_update", "bytes_per_update"):
        assert real.summary[key] == inline.summary[key], key
    assert real.summary["latency"]["deadline_miss"] == 0
    assert real.summary["latency"]["messages"]["lost"] == inline.summary["latency"]["messages"]["lost"]


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["pdsga", "schur", "central"])
def test_they_agree_on_what_is_committed(bed, rule):
    scenario = configured(PAPER, algorithm__name=rule, algorithm__feasible=True, **SETTINGS["impaired"])
    if rule != "pdsga":  # long enough for the margins to adapt
        adapting = {"algorithm.outage_target": 0.05, "channel.estimation_error_db": 1, "run.slots": 80}
        scenario = scenario.with_overrides(adapting)
    real, inline = bed.run(scenario), measure(scenario)
    assert trajectory(real).tobytes() == trajectory(inline).tobytes()
    assert real.summary["messages_per_update"] == inline.summary["messages_per_update"]
    assert real.summary["outage_by_family"]["power"] == 0


@pytest.mark.slow
def test_they_agree_at_a_hub_whose_flows_and_links_come_and_go(tmp_path):
    events = {"flows.f1.active": [[0.03, 0.09]], "links.c2->ap.down": [[0.05, 0.08]]}
    scenario = random_hub(1, 3, 200).with_overrides(events | {"run.slots": 12, "run.engine": "sockets"})
    with Bed(tmp_path, scenario) as bed:
        bed.start_all()
        for rule in ("schur", "pdsga", "central"):
            chosen = configured(scenario, algorithm__name=rule)
            real = bed.run(chosen)
            assert real.model.hubs and real.rate[8].all() and not real.rate[10, 0]
            assert trajectory(real).tobytes() == trajectory(measure(chosen)).tobytes()


def test_a_diverging_run_ends_in_the_same_slot_and_the_cluster_runs_on(bed):
    wild = configured(PAPER, algorithm__name="constant", algorithm__options={"step": 1e6})
    real, inline = bed.run(wild).summary, measure(wild).summary
    assert (real["status"], real["slots"]) == ("diverged", inline["slots"])
    assert bed.run(PAPER).summary["status"] == "complete"
