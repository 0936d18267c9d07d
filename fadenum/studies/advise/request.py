"""What a user asks advice on. All that can be refused is refused here, before a node is waited for."""

from collections.abc import Sequence
from dataclasses import dataclass

from coordinator.channel import open_channel
from coordinator.model import build_model
from coordinator.scenario import Scenario
from fadenum.studies.latency.plan import plan
from node_agent import plugins
from node_agent.errors import InputError
from node_agent.rules import rule_class, rule_names
from node_agent.rules.central import Central

BUDGET_S = 170.0


@dataclass(frozen=True)
class Request:
    scenario: Scenario
    rules: dict[str, Scenario]  # the same, under each rule to try
    periods_ms: Sequence[float]  # with none, the measurement decides
    seconds: float | None  # of each replay; with None, the budget decides
    budget_s: float

    @property
    def target(self) -> float | None:
        return self.scenario.algorithm.outage_target


def make_request(
    scenario: Scenario,
    rules: Sequence[str] = (),
    outage: float | None = None,
    periods_ms: Sequence[float] = (),
    seconds: float | None = None,
    budget_s: float | None = None,
) -> Request:
    if budget_s is not None and not 0 < budget_s <= 1e7:
        raise InputError(f"--budget must be seconds above 0 and at most 1e7, not {budget_s:g}")
    if outage is not None:
        if not 0 < outage < 1:
            raise InputError(f"--outage must lie between 0 and 1, such as 0.01 or 1%, not {outage:g}")
        scenario = scenario.with_overrides({"algorithm.outage_target": outage})
    if not build_model(scenario).has_rates:
        raise InputError(
            f"the advice goes by efficiency, and the problem {scenario.problem.name!r} has no rates; "
            "`fadenum latency` and `fadenum sweep --from` give its errors"
        )
    if periods_ms:
        plan(scenario, periods_ms, seconds)
    else:  # for the channel's own faults
        open_channel(scenario.with_overrides({"run.slots": 1, "run.warmup": 0}))
    under_each = {}
    for name in dict.fromkeys(rules or _usual_rules(scenario)):
        own = name == scenario.algorithm.name
        varied = (
            scenario if own else scenario.with_overrides({"algorithm.name": name, "algorithm.options": {}})
        )
        try:
            build_model(varied)
        except InputError:
            if rules:
                raise
        else:  # a first-order rule cannot run a hub
            under_each[varied.algorithm.name] = varied
    return Request(scenario, under_each, periods_ms, seconds, budget_s or BUDGET_S)


def _usual_rules(scenario: Scenario) -> list[str]:
    """The scenario's, our distributed ones, and those of --plugin files, which every node has."""
    kinds = {name: rule_class(name) for name in rule_names() if name != Central.name}
    ours = [name for name, kind in kinds.items() if plugins.is_built_in(kind) or plugins.is_from_file(kind)]
    return [scenario.algorithm.name, *ours]
