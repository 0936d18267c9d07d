"""How results show themselves in a notebook. Every text is escaped, and nothing is fetched."""

import base64
import io
from collections.abc import Sequence
from html import escape

from matplotlib.figure import Figure

from coordinator.analysis.summary import Summary
from coordinator.analysis.tracking import Tracking
from fadenum.summary_text import headline, summary_rows

# The classes keep MathJax from taking an id such as "$x$" for mathematics.
PLAIN_TEXT = "tex2jax_ignore mathjax_ignore"


def table_html(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], warnings: Sequence[str]
) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
            + "</tr>"
        )

    table = line("th", header) * bool(header) + "".join(line("td", row) for row in rows)
    notes = "".join(f"<p>Warning: {escape(warning)}</p>" for warning in warnings)
    return f'<div class="{PLAIN_TEXT}"><strong>{escape(title)}</strong><table>{table}</table>{notes}</div>'


def run_html(summary: Summary, tracking: Tracking | None, slot_s: float) -> str:
    html = table_html(headline(summary), (), summary_rows(summary), summary["warnings"])
    if tracking is None or summary["efficiency"] is None:
        return html
    figure, series = Figure(figsize=(7, 2), layout="constrained"), tracking.series
    axes = figure.subplots()
    for name in ("efficiency", "flow_outage"):
        axes.plot(series["slot"] * slot_s, series[name], linewidth=0.8, label=name.replace("_", " "))
    axes.axvspan(0, tracking.warmup * slot_s, color="0.92", label="warm-up", zorder=0)
    axes.set(xlabel="time (s)", ylim=(-0.02, 1.02), xmargin=0)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(image := io.BytesIO(), format="png", dpi=200)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'{html}<img width="700" alt="Efficiency and flow outage over time" src="{source}">'
