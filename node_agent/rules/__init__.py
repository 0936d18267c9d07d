"""The update rules. Importing a rule registers it under its name."""

from node_agent.rules import admm, central, constant, diagonal, dual, pdsga, schur

__all__ = ["admm", "central", "constant", "diagonal", "dual", "pdsga", "schur"]
