"""When a point counts as the optimum."""

RESIDUAL = 1e-8  # of y*
ON_THE_WAY = 1e-3  # the residual that will do at a point between two problems
CERTIFIED = 1e-6  # the error of the optimum without ε
ZERO = 1e-6  # of a variable's size: less is the rounding of 0
