"""The optimisation problem of a scenario, seen whole: its variables, who owns them, and its optimum."""

import math

from coordinator.model.base import Model
from coordinator.model.custom import CustomModel
from coordinator.model.feasible import FeasibleModel
from coordinator.model.flowpower import FlowPowerModel
from coordinator.model.optimum import EPSILON, rate_bias
from coordinator.scenario import Scenario
from coordinator.scenario.sections import FLOW_POWER
from node_agent import plugins
from node_agent.errors import InputError
from node_agent.rules import rule_class
from node_agent.text import near

__all__ = ["Model", "build_model"]

# The model of each built-in physical layer, and the one for `algorithm.feasible`.
LAYERS = {FLOW_POWER: (FlowPowerModel, FeasibleModel)}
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
    model = _built_in_model(scenario) if scenario.problem.is_physical_layer else _users_model(scenario)
    if check_rule:
        model.check_rule(rule_class(scenario.algorithm.name))
    return model


def _built_in_model(scenario: Scenario) -> Model:
    name, options, algorithm = scenario.problem.name, scenario.problem.options, scenario.algorithm
    if options:
        raise InputError(f"problem.options: {name} has none, but got {', '.join(options)}")
    plain, feasible = LAYERS[name]
    return (feasible if algorithm.feasible else plain)(scenario, algorithm.regularization or EPSILON)


def _users_model(scenario: Scenario) -> Model:
    problem = plugins.find("problem", scenario.problem.name, also=tuple(LAYERS))
    if scenario.algorithm.regularization:
        return CustomModel(scenario, scenario.algorithm.regularization, problem)
    for epsilon in EPSILONS:
        model = CustomModel(scenario, epsilon, problem)
        optimum = model.optimum(model.mild_gains())
        if rate_bias(optimum.saddle[model.rates], optimum.y[model.rates]) <= ACCEPTED_BIAS:
            break
    return model


def _check_rule(scenario: Scenario) -> None:
    try:
        rule = rule_class(scenario.algorithm.name)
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
