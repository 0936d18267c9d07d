"""Repeats a measurement, and prints a ratio beside its target."""

from collections.abc import Callable, Mapping
from statistics import median

REPEATS = 3


def medians(measure: Callable[[], Mapping[str, float]], repeats: int = REPEATS) -> dict[str, float]:
    """Each repeat measures both sides of a ratio, so that a drift of the machine falls on both."""
    rounds = [measure() for _ in range(repeats)]
    return {key: median(figures[key] for figures in rounds) for key in rounds[0]}


def verdict(what: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"{what}: {value:.3g} (target {target}: {'met' if met else 'MISSED'})", flush=True)
