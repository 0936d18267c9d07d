"""A run's summary as a few rows of text, for the terminal and for notebooks."""

from typing import TYPE_CHECKING

from fadenum.digits import duration, happening, interval_note, of_run, percent, target_verdict

if TYPE_CHECKING:
    from coordinator.analysis.settling import Settled
    from coordinator.analysis.summary import Summary

LISTED = 12


def formatted(value: float | None, form: str = ".4g") -> str:
    return "–" if value is None else format(value, form)


def _listing(items: list[str]) -> str:
    more = f", and {len(items) - LISTED} more" if len(items) > LISTED else ""
    return ", ".join(items[:LISTED]) + more


def _settling(change: "Settled") -> str:
    after = change["settled_after_s"]
    took = "not settled" if after is None else duration(after)
    return f"{happening(change)} at {change['time_s']:g} s: {took}"


def headline(s: "Summary") -> str:
    where = f"{s['nodes'] + 1} processes" if s["engine"] == "sockets" else f"{s['nodes']} nodes inline"
    rule = s["algorithm"] if s["distributed"] else f"{s['algorithm']} (not distributed)"
    return f"{s['scenario']}: {rule} on {where}, {s['clock']} clock: {s['status']}"


def summary_rows(s: "Summary") -> list[tuple[str, str]]:
    families = ", ".join(f"{family} {percent(share)}" for family, share in s["outage_by_family"].items())
    timing = s["latency"]
    virtual = " (virtual time)" if s["engine"] == "inline" else ""
    verdict = target_verdict(s)
    lead = [
        ("efficiency", f"{of_run(s, 'efficiency')} of the optimal rates"),
        (
            "flow outage",
            f"{of_run(s, 'flow_outage')} of flows and time" + (f"; the {verdict}" if verdict else ""),
        ),
    ]
    rows = [
        *(lead if s["efficiency"] is not None else []),
        (
            "slots",
            f"{s['slots']:,} with {s['updates']:,} updates and {s['channel_changes']:,} channel changes"
            + (f", in {duration(s['duration_s'])}" if "rates_mbps" in s else ""),
        ),
        ("rate error", f"EAE {of_run(s, 'eae_rate')}  MSE {of_run(s, 'mse_rate')}"),
        ("whole error", f"EAE {of_run(s, 'eae')}  MSE {of_run(s, 'mse')}"),
        ("outage", f"{of_run(s, 'outage')} of the time" + (f" ({families})" if families else "")),
        ("utility", f"delivered {of_run(s, 'delivered_utility')}, optimal {of_run(s, 'optimal_utility')}"),
        (
            "overhead",
            f"{formatted(s['messages_per_update'], ',.0f')} messages and "
            f"{formatted(s['bytes_per_update'], ',.0f')} bytes an update, "
            f"{formatted(s['updates_per_s'], ',.0f')} updates/s",
        ),
        (
            "latency",
            f"median {formatted(timing['p50_ms'], '.2f')} ms, 99% {formatted(timing['p99_ms'], '.2f')} ms, "
            f"missed deadlines {formatted(timing['deadline_miss'], '.1%')}{virtual}",
        ),
    ]
    rates, unit = (s["rates_mbps"], " (Mbit/s)") if "rates_mbps" in s else (s["rates"], "")
    rows.append(
        (f"last rates{unit}", _listing([f"{flow} {formatted(rate, '.3f')}" for flow, rate in rates.items()]))
    )
    if changes := s.get("schedule"):
        rows.append(("settling", _listing(list(map(_settling, changes)))))
    if note := interval_note(s):
        rows.append(("intervals", note))
    if s["events"]:
        rows.append(
            ("events", _listing([f"{e['node']} {e['kind']} at slot {e['slot']}" for e in s["events"]]))
        )
    return rows
