# cython: infer_types=True
"""Sizes by which to judge variables that span many decades.

At α = 3 a link at −40 dB has a price of 1e12, and one beside it at 60 dB a price of 1e-3. No one ε, damping
or tolerance suits both, so each is made relative to the variable that it acts on.
"""

from node_agent.numerics.views import NOT_A_NUMBER, Vector, vector


class Scales:
    """For each variable, a typical `size`, and a typical size of its entry in the field, its `force`.

    They start at 1, where all that is measured in them is absolute.
    """

    size: Vector
    force: Vector

    def __init__(self, variables: int) -> None:
        self.size, self.force = vector(variables, 1.0), vector(variables, 1.0)

    def residual(self, y: Vector, field: Vector) -> float:
        """The largest entry of |min(y, −F)|, each relative to its own scale."""
        largest = 0.0
        for i in range(len(y)):
            error = abs(max(field[i] / self.force[i], -y[i] / self.size[i]))
            if error != error:
                return NOT_A_NUMBER
            largest = max(largest, error)
        return largest
