"""The numbers that problems and rules agree on."""

FLOOR = (
    0.25  # a variable whose utility is unbounded at 0 falls to no less than this share of itself in a step
)
BIAS = 1e-4  # the share by which the ε of one variable may move a rate
PRICE_FADE = 1e-4  # with less, the prices of constraints that say the same would be left to rounding
COLD_VALUE = 0.1  # where a variable starts
SMALL_VALUE = 0.2  # a shared variable's σ is half its curvature, but below this value it may be more
