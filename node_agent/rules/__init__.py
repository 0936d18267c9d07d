"""The update rules. Importing a rule registers it under its name."""

from node_agent.rules import central, constant, diagonal, dual, pdsga, schur

__all__ = ["central", "constant", "diagonal", "dual", "pdsga", "schur"]
