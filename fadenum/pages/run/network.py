"""The network, drawn."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch

from coordinator.scenario.radio import dbm, distance
from fadenum.pages import style
from fadenum.pages.page import Columns, Page
from fadenum.pages.places import DRAWN_NODES, link_ends, node_places
from fadenum.pages.run.timelines import ROWS_LISTED
from fadenum.result import Result
from node_agent.arrays import Floats, Ints

NAMED_NODES = 45  # up to here, nodes have labels and links have arrows
NAMED_LINKS = 20
LINK, SOURCE, LOST = "#6b7480", "#cfe0f1", "#f6d9a0"
LINK_LABEL: style.Look = {
    "color": LINK,
    "fontsize": 6.5,
    "ha": "center",
    "va": "center",
    "bbox": {"fc": "white", "ec": "none", "pad": 1.5},
}


def add_section(page: Page, result: Result) -> None:
    scenario, model = result.scenario, result.model
    page.section("Network")
    sizes = {"node": scenario.nodes, "link": scenario.links, "flow": scenario.flows}
    page.text(
        f"{', '.join(style.counted(len(items), noun) for noun, items in sizes.items())} and "
        f"{style.counted(scenario.subbands, 'subband')}: {style.counted(model.size, 'variable')}, prices "
        "included."
    )
    if len(model.nodes) > DRAWN_NODES:
        return
    ends = link_ends(scenario)
    places, placed = node_places(scenario, ends)
    crossing = np.bincount(
        [link for flow in scenario.flows for link in scenario.flow_links(flow)], minlength=len(ends)
    )
    sources = {flow.path[0] for flow in scenario.flows}
    lost = {event["node"] for event in result.summary["events"]}
    fills = [LOST if node in lost else SOURCE if node in sources else "white" for node in model.nodes]
    data: Columns = {
        "link": [link.id for link in scenario.links],
        "from": [link.source for link in scenario.links],
        "to": [link.target for link in scenario.links],
        "flows": crossing,
        **dict(zip(("from_x", "from_y", "to_x", "to_y"), places[ends].reshape(-1, 4).T, strict=True)),
    }
    caption = (
        "A link is thicker the more flows cross it. Blue nodes are the sources of flows"
        f"{', and amber ones were lost during the run' if lost else ''}. "
        + (
            "Nodes are where they stand, seen from above."
            if placed
            else "Positions follow from hop counts, not from geography."
        )
    )
    width, depth = np.ptp(places, axis=0)
    height = min(
        4.6 if placed else 1.6 + 0.35 * len(places) ** 0.5,
        5.0,
        1.0 + 0.8 * placed + 6.0 * depth / (width or 1e-9),
    )
    with page.plot("network", caption, data, height=height) as plot:
        axes = plot.axes[0]
        widths = 0.5 + 1.7 * crossing / crossing.max()
        if len(places) <= NAMED_NODES:
            _draw_named(axes, places, ends, widths, fills, model.nodes)
            if len(ends) <= NAMED_LINKS and all(len(link.id) <= 4 for link in scenario.links):
                for link, place in zip(scenario.links, (0.6, 0.4) @ places[ends], strict=True):
                    axes.text(place[0], place[1], style.label(link.id), **LINK_LABEL)
        else:
            axes.add_collection(LineCollection(list(places[ends]), linewidths=0.6 * widths, colors=LINK))
            axes.scatter(
                places[:, 0],
                places[:, 1],
                s=min(30, 5000 / len(places)),
                c=fills,
                ec=style.INK,
                lw=0.3,
                zorder=3,
            )
        if placed:
            axes.set(xlabel="x (m)", ylabel="y (m)")
            axes.margins(0.08)
            axes.set_aspect("equal", "datalim")
        else:
            _stretch(axes, places, height)
    _add_radio(page, result)


def _add_radio(page: Page, result: Result) -> None:
    scenario, radio = result.scenario, result.scenario.radio
    if radio.bandwidth_mhz:
        carrier = f" at {radio.carrier_ghz:g} GHz" if radio.carrier_ghz else ""
        page.text(
            f"The band is {radio.bandwidth_mhz:g} MHz{carrier}. A rate of 1 nat is "
            f"{style.number(scenario.mbps_per_nat, 4)} Mbit/s. Utilities and errors are of rates in nats."
        )
    if not scenario.in_milliwatts or "power" not in result.tracking.means:
        return
    nodes = {node.id: node for node in scenario.nodes}
    ends = [(nodes[link.source], nodes[link.target]) for link in scenario.links]
    budgets = dbm(np.array([source.power for source, _ in ends]))
    gains = result.tracking.means["gains"].mean(axis=1)
    columns = {
        "link": [link.id for link in scenario.links],
        "length_m": [
            distance(a.position, b.position) if a.position and b.position else None for a, b in ends
        ],
        "budget_dbm": budgets.tolist(),
        "snr_at_budget_db": (budgets + dbm(gains / scenario.subbands)).tolist(),
        "mean_power_dbm": dbm(result.tracking.means["power"]).tolist(),
    }
    page.data("links", columns)
    header = ["Link", "Length (m)", "Budget (dBm)", "Mean SNR at the budget (dB)", "Mean power (dBm)"]
    page.table(header, list(zip(*columns.values(), strict=True))[:ROWS_LISTED], fold="The links")


def _stretch(axes: Axes, places: Floats, height: float) -> None:
    width, depth = np.ptp(places, axis=0)
    # A drawing may be stretched to the page's shape, but not so far that a ring looks like a line.
    half_width, half_depth = max(0.56 * width, 1.5 * depth / height), max(0.6 * depth, 0.1)
    middle = 0.5 * (places.min(axis=0) + places.max(axis=0))
    axes.set_xlim(middle[0] - half_width, middle[0] + half_width)
    axes.set_ylim(middle[1] - half_depth, middle[1] + half_depth)
    axes.set_axis_off()


def _draw_named(
    axes: Axes, places: Floats, ends: Ints, widths: Floats, fills: list[str], names: tuple[str, ...]
) -> None:
    labels = [style.label(name, 14) for name in names]
    inside = max(map(len, labels)) <= 3
    radius = (10 if len(names) <= 20 else 8) if inside else 5  # points
    pairs = set(map(tuple, ends.tolist()))
    for (source, target), width in zip(ends.tolist(), widths.tolist(), strict=True):
        arrow = FancyArrowPatch(
            tuple(places[source]),
            tuple(places[target]),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={0.12 if (target, source) in pairs else 0}",
            mutation_scale=9,
            shrinkA=radius + 1,
            shrinkB=radius + 1,
            linewidth=width,
            color=LINK,
            joinstyle="miter",
        )
        axes.add_artist(arrow).set_in_layout(False)
    axes.scatter(
        places[:, 0],
        places[:, 1],
        s=(2 * radius) ** 2,
        c=fills,
        ec=style.INK,
        lw=0.7,
        zorder=3,
        clip_on=False,
    )
    backing = None if inside else {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 0.8}
    for place, text in zip(places, labels, strict=True):
        axes.annotate(
            text,
            tuple(place),
            (0, -0.5 if inside else -radius - 6),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8 if len(names) <= 20 else 6.5,
            bbox=backing,
            zorder=4,
        )
