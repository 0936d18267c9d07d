"""The update rules. Importing a rule registers it under its name."""

from typing import Any

from node_agent import plugins
from node_agent.rules import admm, central, constant, diagonal, dual, pdsga, schur

__all__ = ["admm", "central", "constant", "diagonal", "dual", "pdsga", "rule_class", "rule_names", "schur"]


def rule_class(name: str) -> type[Any]:
    return plugins.find("rule", name)


def rule_names() -> list[str]:
    return plugins.names("rule")
