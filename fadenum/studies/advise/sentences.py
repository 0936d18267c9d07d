"""The advice in a few plain sentences."""

from typing import Literal

from coordinator.analysis.intervals import LEAST_CHANGES
from coordinator.analysis.latency import TOLERATED
from fadenum.digits import interval, listed, number, percent
from fadenum.studies.advise.advice import TIED, Advice, Figures, Improvement, Means, Split

WORTH_IMPROVING = 0.05  # of the loss
TOO_FEW_CHANGES = 5  # for a confirmation
LEAST_LOSS = 1e-4  # a smaller one is not explained


def mean_of(means: Means, metric: Literal["efficiency", "flow_outage"]) -> str:
    return interval(means[metric], means["intervals"][metric], share=True)


def sentences(advice: Advice) -> list[str]:
    best = advice["long_run"]
    changes = advice["channel_changes"]
    lines = [
        f"Run {advice['algorithm']} with an update every {advice['period_ms']:g} ms. It delivers "
        f"{mean_of(best, 'efficiency')} of the optimal rates, with a flow outage of "
        f"{mean_of(best, 'flow_outage')} ({best['seeds']} replays of {advice['seconds']:g} s).",
        f"That says little, since they saw only {changes} channel changes: give more --budget or --seconds."
        * (changes is not None and changes < LEAST_CHANGES),
        _target(advice),
        _confirmation(advice),
        _alternatives(advice),
        _traffic(best),
        _split(advice["loss"], "Settling" if changes is None else "The fading"),
        _improvement(advice) if advice["loss"]["total"] >= LEAST_LOSS else "",
    ]
    return [line for line in lines if line]


def _target(advice: Advice) -> str:
    if not (target := advice["outage_target"]):
        return ""
    if not advice["target_held"]:
        return (
            f"Nothing that was tried holds the outage target of {100 * target:g}%, and this comes closest. "
            "The margins learn from failures, so longer replays may hold it: give more --budget."
        )
    best = advice["long_run"]
    margin = best["intervals"]["flow_outage"]
    sure = margin is not None and (best["flow_outage"] or 0.0) + margin <= target
    doubt = "" if sure else " in the mean, though its interval reaches higher"
    return f"That holds the outage target of {100 * target:g}%{doubt}."


def _losing(run: Figures) -> str:
    loss = None if run["efficiency"] is None else 1.0 - run["efficiency"]
    return f"{percent(loss)} with a flow outage of {percent(run['flow_outage'])}"


def _confirmation(advice: Advice) -> str:
    predicted, real = advice["predicted"], advice["confirmed"]
    if real is None:
        return (
            "It is not confirmed, since the measured cluster is not this command's own. "
            "There, use `fadenum coordinator --advise --from`."
        )
    both = (
        f"{real['seconds']:g} s on the cluster lost {_losing(real)}, and the replay of the same channel "
        f"path {_losing(predicted)}."
    )
    if advice["agrees"] is None:
        return f"It is not confirmed, since the run on the cluster ended as {real['status']}: {both}"
    if advice["channel_changes"] is not None and real["channel_changes"] < TOO_FEW_CHANGES:
        both += f" That path had only {real['channel_changes']} channel changes, so it shows little."
    if advice["agrees"]:
        return f"Confirmed: {both}"
    return (
        f"The cluster disagrees with the replay: {both} The median update took {number(real['update_ms'])} "
        f"and {number(predicted['update_ms'])} ms, and {percent(real['deadline_miss'])} and "
        f"{percent(predicted['deadline_miss'])} missed a deadline. Trust the cluster; if it had other work, "
        "measure again."
    )


def _alternatives(advice: Advice) -> str:
    near, candidates = advice["nearly_as_good"], advice["candidates"]
    longest = near["period_ms"] == max(candidate["period_ms"] for candidate in candidates)
    if near["period_ms"] > advice["period_ms"]:
        text = (
            f"The longest period that is nearly as good is {near['period_ms']:g} ms"
            f"{', the longest tried' * longest}: {mean_of(near, 'efficiency')}, with a flow outage of "
            f"{mean_of(near, 'flow_outage')}."
        )
    else:
        text = "No longer period was tried." if longest else "No longer period is nearly as good."
    tied = [f"{c['algorithm']} at {c['period_ms']:g} ms" for c in candidates if c["verdict"] == TIED]
    return text + (f" The replays cannot tell the advice from {listed(tied)}." if tied else "")


def _traffic(best: Means) -> str:
    missed = best["deadline_miss"] or 0.0
    return (
        f"The nodes send {number(best['messages_per_s'])} messages a second in all, with "
        f"{number(8e-3 * (best['bytes_per_s'] or 0.0))} kbit/s of values."
        + f" {percent(missed)} of the updates miss a deadline."
        * (missed >= TOLERATED)
    )


def _split(loss: Split, cause: str) -> str:
    if (total := loss["total"]) < LEAST_LOSS:
        return f"{cause} costs under {percent(LEAST_LOSS)} of the rates."
    latency, period, rule = (
        number(round(100 * part / total)) for part in (loss["latency"], loss["period"], loss["rule"])
    )
    return (
        f"{cause} costs {percent(total)} of the rates. Of that, {latency}% is due to latency, {period}% "
        f"to the wait for the next update, and {rule}% to the rule."
    )


def _improvement(advice: Advice) -> str:
    """The best one, and the slowest link if that is another."""

    def effect(change: Improvement) -> str:
        how = (
            f"without its delay of {number(ms)} ms each way"
            if (ms := change["delay_ms"])
            else "twice as fast"
        )
        other = (change["algorithm"], change["period_ms"]) != (advice["algorithm"], advice["period_ms"])
        then = f", with {change['algorithm']} at {change['period_ms']:g} ms" * other
        return f"{how}, the loss would fall by {max(change['loss_cut'], 0.0):.0%}{then}."

    changes = advice["improvements"]
    first = changes[0] if changes and changes[0]["loss_cut"] >= WORTH_IMPROVING else None
    text = f"No quicker link or machine would cut the loss by as much as {percent(WORTH_IMPROVING)}."
    if first:
        text = f"Improve {first['name']} first: {effect(first)}"
    slowest = max(changes, key=lambda change: change["delay_ms"] or 0.0, default=None)
    if slowest and slowest["delay_ms"] and slowest is not first:
        text += f" The longest delay is on {slowest['name']}: {effect(slowest)}"
    return text
