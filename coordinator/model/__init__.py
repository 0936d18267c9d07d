"""The optimisation problem of a scenario, seen whole: its variables, who owns them, and its optimum."""

import math

from coordinator.model.base import EPSILON, Model
from coordinator.model.custom import CustomModel
from coordinator.model.exact import exact_optimum, rate_bias
from coordinator.model.feasible import FeasibleModel
from coordinator.model.flowpower import FlowPowerModel
from coordinator.scenario import Scenario
from coordinator.scenario.consistency import most_with_subsets
from coordinator.scenario.sections import FLOW_POWER
from node_agent import plugins
from node_agent.errors import InputError
from node_agent.text import near

__all__ = ["Model", "build_model"]

# Tried in turn for a user's problem, whose variables' ε is not fitted. A larger one pins them down sooner.
EPSILONS = (EPSILON, 1e-5, 1e-6, 1e-7)
ACCEPTED_BIAS = 0.003


def build_model(scenario: Scenario, check_rule: bool = True) -> Model:
    """Also checks what the schema cannot know: the names of the rule and the problem, and their options.

    Analysing a record needs no rule.
    """
    plugins.load_entry_points()
    if check_rule:
        _check_rule(scenario)
    if scenario.algorithm.regularization or scenario.problem.name == FLOW_POWER:
        model = _model(scenario, scenario.algorithm.regularization or EPSILON)
        if check_rule:
            _check_hubs(model)
        return model
    for epsilon in EPSILONS:
        model = _model(scenario, epsilon)
        gains = model.mild_gains()
        y = model.solver().solve(gains)[0]
        if rate_bias(y[model.rates], exact_optimum(model, gains, y).y[model.rates]) <= ACCEPTED_BIAS:
            break
    return model


def _model(scenario: Scenario, epsilon: float) -> Model:
    if scenario.problem.name != FLOW_POWER:
        problem = plugins.find("problem", scenario.problem.name, also=(FLOW_POWER,))
        return CustomModel(scenario, epsilon, problem)
    if scenario.problem.options:
        raise InputError(
            f"problem.options: {FLOW_POWER} has none, but got {', '.join(scenario.problem.options)}"
        )
    return (FeasibleModel if scenario.algorithm.feasible else FlowPowerModel)(scenario, epsilon)


def _check_hubs(model: Model) -> None:
    scenario = model.scenario
    if model.hubs and plugins.rule_class(scenario.algorithm.name).needs_subsets:
        raise InputError(
            f"algorithm.name: {scenario.algorithm.name!r} needs a price for every subset of a node's "
            f"incoming links, so with {scenario.subbands} subband(s) it takes at most "
            f"{most_with_subsets(scenario.subbands)} of them, and node {model.nodes[model.hubs[0]]!r} has "
            "more. schur, admm, pdsga and central have no such limit"
        )


def _check_rule(scenario: Scenario) -> None:
    try:
        rule = plugins.rule_class(scenario.algorithm.name)
    except InputError as error:
        raise InputError(f"algorithm.name: {error}") from None
    if missing := sorted(rule.__abstractmethods__):
        raise InputError(f"algorithm.name: the rule {rule.name!r} does not define {', '.join(missing)}")
    for key, value in scenario.algorithm.options.items():
        where = f"algorithm.options.{key}"
        if key not in rule.defaults:
            hint = near(key, rule.defaults) or f"; it has {', '.join(rule.defaults) or 'none'}"
            raise InputError(f"{where}: not an option of {rule.name!r}{hint}")
        if type(rule.defaults[key]) in (int, float):
            if type(value) not in (int, float) or not math.isfinite(value):
                raise InputError(f"{where}: must be a number, not {value!r}")
            if plugins.is_built_in(rule) and value <= 0:
                raise InputError(f"{where}: must be above 0, not {value!r}")
