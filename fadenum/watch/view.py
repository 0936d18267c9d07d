"""What the page is sent, as plain data. Times are in seconds, and rates in the run's own unit."""

import json
import time
from bisect import bisect_left

import numpy as np

from coordinator.record.status import Event
from fadenum.digits import duration, of_run, percent, target_verdict
from fadenum.pages.places import DRAWN_NODES, link_ends, node_places
from fadenum.result import SUMMARY_FILE
from fadenum.watch.follower import Follower, Watched
from fadenum.watch.sampler import Frame
from node_agent.text import one_line

View = dict[str, object]

SILENT_S = 10.0  # without a new entry, after which a run may be dead
MOST_EVENTS = 200


def network(watched: Watched) -> View:
    """What never changes in a run."""
    model, scenario = watched.model, watched.model.scenario
    ends, run = link_ends(scenario), scenario.run
    places, placed = node_places(scenario, ends) if len(model.nodes) <= DRAWN_NODES else (None, False)
    return {
        "run": _name(watched),
        "title": f"{scenario.name}: {scenario.algorithm.name}",
        "subtitle": f"{watched.folder.name} · {scenario.channel.model} channel · an update every "
        f"{duration(run.period_s)} · {run.engine} engine · {run.clock} clock",
        "nodes": [one_line(node) for node in model.nodes],
        "places": None if places is None else places.tolist(),
        "placed": placed,
        "links": [one_line(link.id) for link in scenario.links],
        "ends": ends.tolist(),
        "flows": [one_line(flow) for flow in model.rate_ids],
        "unit": "Mbit/s" if model.mbps_per_nat else "nats",
        "period_ms": run.period_ms,
    }


def state(follower: Follower, flow: int | None, slot: int | None) -> View:
    """The curves of one flow, or of all together; and the frame of a slot, or the newest."""
    if (watched := follower.watched) is None:
        return {"run": None, "status": follower.trouble or "Waiting for a run to begin."}
    model, frames, events = watched.model, watched.frames, list(watched.record.events)
    slot_s, unit = model.scenario.run.slot_s, model.mbps_per_nat or 1.0
    at = len(frames) - 1
    if slot is not None:
        at = min(bisect_left(frames, slot, key=lambda frame: frame.slot), at)
    frame = frames[at] if frames else None
    chosen = slice(None) if flow is None else slice(flow, flow + 1)
    past = [e for e in events if slot is None or frame is None or e["slot"] <= frame.slot]
    return {
        "run": _name(watched),
        "status": _status(watched),
        "ended": watched.record.ended and not watched.behind,
        "figures": _figures(watched),
        "states": _states(watched, past, frame),
        "events": [
            {
                "time": event["slot"] * slot_s,
                "text": one_line(f"{event['node']} {event['kind']}: {event['detail']}"),
            }
            for event in events[: -MOST_EVENTS - 1 : -1]
        ],
        "series": {
            "slot": [f.slot for f in frames],
            "time": [round(f.slot * slot_s, 9) for f in frames],
            "efficiency": _numbers([100 * f.efficiency for f in frames]),
            "flow_outage": _numbers([100 * f.flow_outage for f in frames]),
            "update_ms": _numbers([1e3 * f.update_s for f in frames]),
            **{
                name: _numbers(unit * np.array([getattr(f, name)[chosen] for f in frames]).sum(axis=-1))
                for name in ("sent", "delivered", "optimal")
                if frames
            },
        },
        "frame": frame
        and {
            "index": at,
            "gain_db": _numbers(frame.gain_db),
            "overloaded": frame.overloaded.tolist(),
            **{
                name: _numbers(unit * getattr(frame, name))
                for name in ("load", "sent", "delivered", "optimal")
            },
        },
    }


def _name(watched: Watched) -> str:
    """It tells the page when to ask for the network again."""
    return f"{watched.token}/{watched.folder.name}"


def _numbers(values: object) -> list[float | None]:
    """JSON has no NaN."""
    array = np.asarray(values, dtype=float)
    numbers: list[float | None] = np.where(np.isfinite(array), array, np.array(None)).tolist()
    return numbers


def _status(watched: Watched) -> str:
    record, planned = watched.record, watched.model.scenario.run.slots
    if record.ended:
        text = f"Ended, {record.status}: {record.slots:,} of {planned:,} slots."
    elif not record.slots:
        missing = len(_missing(watched))
        return (
            f"Waiting for {missing} of {len(watched.model.nodes)} nodes to join." if missing else "Starting."
        )
    elif (silent_s := time.time() - watched.grew_at) > SILENT_S:
        text = f"Nothing new for {duration(silent_s)}, at slot {record.slots:,} of {planned:,}."
    else:
        text = f"Running: slot {record.slots:,} of {planned:,}."
    if (frames := watched.frames) and len(frames) <= frames[-1].slot:
        text += f" Slots are skipped to keep up: {len(frames):,} of {frames[-1].slot + 1:,} are shown."
    return text + " Still reading." * (record.ended and watched.behind)


def _figures(watched: Watched) -> View:
    """The run's own, once it has been analysed."""
    try:
        summary = json.loads((watched.folder / SUMMARY_FILE).read_bytes())
        verdict = target_verdict(summary)
        return {
            "efficiency": of_run(summary, "efficiency"),
            "flow_outage": of_run(summary, "flow_outage"),
            "source": "Of the whole run after its warm-up." + f" The {verdict}." * bool(verdict),
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        efficiency, flow_outage = map(percent, watched.means())
        source = "So far, of the slots looked at after the warm-up. Publish the summary's figures, not these."
        return {"efficiency": efficiency, "flow_outage": flow_outage, "source": source}


def _missing(watched: Watched) -> set[int]:
    record = watched.record
    if record.slots or watched.model.scenario.run.engine == "inline":
        return set()
    return set(range(len(watched.model.nodes))) - record.present


def _states(watched: Watched, events: list[Event], frame: Frame | None) -> list[str]:
    index, missing = watched.model.index, _missing(watched)
    lost: set[int] = set()
    cuts: set[frozenset[str]] = set()
    for event in events:
        if event["kind"] in ("lost", "back"):
            (lost.add if event["kind"] == "lost" else lost.discard)(index[event["node"]])
        else:  # either end may tell of a cut and of its healing
            peers = [node for node in index if event["detail"].endswith(f"node {node!r}")]
            (cuts.add if event["kind"] == "cut" else cuts.discard)(frozenset([event["node"], *peers]))
    kinds = {
        "missing": missing,
        "lost": lost,
        "cut": {index[node] for cut in cuts for node in cut},
        "late": set(frame.late.tolist() if frame else ()),
    }
    return [next((kind for kind, nodes in kinds.items() if node in nodes), "up") for node in index.values()]
