"""Runs one stage of a rule. It is never compiled, so a rule that hangs can be found by this frame."""

import numpy as np

from node_agent import plugins
from node_agent.errors import InputError
from node_agent.rules.base import StagedRule
from node_agent.rules.feasible import Feasible


@np.errstate(all="ignore")
def run_stage(node: int, rule: StagedRule, number: int, opening: bool) -> bool:
    """False if its arithmetic broke down. A fault in a user's code becomes a message that names the line."""
    try:
        rule.stage(number, opening)
    except (ArithmeticError, np.linalg.LinAlgError):
        return False
    except Exception as error:
        own = rule.rule if isinstance(rule, Feasible) else rule
        if plugins.is_built_in(type(own)) and not plugins.sources():
            raise
        raise InputError(f"the rule {rule.name!r} failed: {plugins.describe(error)}") from error
    return True
