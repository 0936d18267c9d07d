"""What is emulated: a network, its fading, a rule and a run."""

from coordinator.scenario.files import builtin_names, dumps, load, loads, save
from coordinator.scenario.overrides import parse_assignment, parse_value
from coordinator.scenario.schema import Scenario

__all__ = ["Scenario", "builtin_names", "dumps", "load", "loads", "parse_assignment", "parse_value", "save"]
