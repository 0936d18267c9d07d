"""The optimum of one channel state. docs/model.md has the method."""

from coordinator.model.optimum.solver import EPSILON, Optimum, Solver, rate_bias
from coordinator.model.optimum.tolerances import CERTIFIED, RESIDUAL

__all__ = ["CERTIFIED", "EPSILON", "RESIDUAL", "Optimum", "Solver", "rate_bias"]
