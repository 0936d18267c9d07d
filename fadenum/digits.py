"""Numbers as people read them, in reports and in the terminal."""

import math
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from coordinator.analysis.settling import Settled
    from coordinator.analysis.summary import Summary


def number(value: float | None, digits: int = 3) -> str:
    """A number for people: `digits` significant digits, thousands separated, and a dash for none."""
    if value is None or not math.isfinite(value):
        return "–"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}".replace("-", "−")
    return f"{value + 0.0:.{digits}g}".replace("e-0", "e-").replace("e+0", "e+").replace("-", "−")


def percent(share: float | None) -> str:
    """A share as a percentage. What is not quite nothing or all is never rounded to 0% or 100%."""
    if share is None or not math.isfinite(share):
        return "–"
    if 0.9995 <= share < 1:
        return ">99.9%"
    if 0 < share < 1e-5:
        return "<0.001%"
    return f"{number(100 * share, 2 if abs(share) < 0.1 else 3)}%"


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{number(1e3 * seconds)} ms"
    size, unit = (1, "s") if seconds < 120 else (60, "min") if seconds < 7200 else (3600, "h")
    return f"{number(seconds / size)} {unit}"


def listed(names: list[str], most: int = 4) -> str:
    shown = [*names[:most], *([f"{len(names) - most} more"] if names[most:] else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def happening(change: "Settled") -> str:
    link = change["kind"] in ("down", "up")
    return f"link {change['id']} {change['kind']}" if link else f"flow {change['id']} {change['kind']}"


def interval(mean: float | None, margin: float | None, share: bool = False) -> str:
    """mean ± margin, with the digits that the margin leaves worth reading."""
    if mean is None or margin is None or not margin > 1e-6 * abs(mean):
        return percent(mean) if share else number(mean, 4)
    scale, unit = (100, "%") if share else (1, "")
    value, margin = scale * mean, scale * margin
    places = max(0, 1 - math.floor(math.log10(margin)))
    if places > 6 or abs(value) > 1e9:
        return f"{number(value)} ± {number(margin, 2)}{unit}"
    return f"{value:,.{places}f} ± {margin:,.{places}f}{unit}".replace("-", "−")


def of_run(summary: "Summary", metric: str) -> str:
    """With its interval. Without one, a mean over a fading channel gets few digits."""
    mean, margin = cast(float | None, summary.get(metric)), summary["intervals"].get(metric)
    share = metric == "efficiency" or metric.endswith("outage")
    if margin is None and summary["channel_changes"] and not share:
        return number(mean, 3 if metric.endswith("utility") else 2)
    return interval(mean, margin, share)


def target_verdict(summary: "Summary") -> str:
    """On the run's outage target, if it had one."""
    if not (target := summary.get("outage_target")):
        return ""
    verdicts = {True: "was held", False: "was not held", None: "needs a longer run to be judged"}
    return f"target of {100 * target:g}% {verdicts[summary['target_held']]}"


def interval_note(summary: "Summary") -> str:
    """What the ± of a run's metrics means, and why some have none."""
    if not summary["channel_changes"]:
        return ""
    margins = summary["intervals"]
    if all(margin is None for margin in margins.values()):
        return "The run is too short to tell how far its means are from those of the long run."
    unknown = [name for name, margin in margins.items() if margin is None and summary.get(name) is not None]
    rest = f" The run is too short to give one for {', '.join(unknown)}." if unknown else ""
    return f"± is half of a 95% interval for the long run.{rest}"
