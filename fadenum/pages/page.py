"""A report: one HTML file that needs nothing else, and each plot as PDF with its numbers as CSV."""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import jinja2
import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure

from coordinator.writing import refuse_link
from fadenum.files import write_csv, write_file
from fadenum.folders import FIGURES
from fadenum.pages import blocks, style
from fadenum.pages.pdf import as_pdf
from node_agent import __version__

WIDTH_IN = 7.16  # the text width of a two-column IEEE page

Columns = Mapping[str, Iterable[object]]


@dataclass(frozen=True)
class Rule:
    """A table cell that shows a rule's name with its colour."""

    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Plot:
    """What `Page.plot` hands out to draw on. `axes` holds the panels, row by row."""

    figure: Figure
    axes: list[Axes]

    def legend(self, columns: int = 7) -> None:
        """One legend above all panels, with each label once."""
        entries: dict[str, Artist] = {}
        for axes in self.axes:
            # Not get_legend_handles_labels: it drops a user's label that starts with "_".
            artists: list[Artist | Container] = [
                *axes.lines,
                *axes.collections,
                *axes.patches,
                *axes.containers,
            ]
            for artist in artists:
                text = str(artist.get_label() or "_child")
                if not text.startswith(("_child", "_nolegend", "_container")):
                    entries.setdefault(text, cast(Artist, artist))  # a legend takes a container too
        if entries:
            columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))
            blank = [" "] * len(entries)
            legend = self.figure.legend(entries.values(), blank, loc="outside upper center", ncols=columns)
            for shown, text in zip(legend.get_texts(), entries, strict=True):
                shown.set_text(text)


class Page:
    """Collects a report from top to bottom. Every text given to it is shown as text, never as markup."""

    def __init__(self, folder: Path, title: str, subtitle: str = "") -> None:
        self.folder = folder
        self.title = title
        self.subtitle = subtitle
        self.answer: list[str] = []  # the few plain sentences that the page leads with
        self.warnings: list[str] = []
        self.blocks: list[blocks.Block] = []

    def tiles(self, metrics: Mapping[str, str]) -> None:
        """A row of headline metrics: label -> value."""
        self.blocks.append(blocks.Tiles(metrics))

    def section(self, title: str) -> None:
        self.blocks.append(blocks.Heading(title))

    def text(self, paragraph: str) -> None:
        self.blocks.append(blocks.Text(paragraph))

    def listing(self, title: str, text: str) -> None:
        """A file's text, folded away."""
        self.blocks.append(blocks.Listing(title, text))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], fold: str = "") -> None:
        """Floats are rounded, None is a dash, and a long table scrolls. `fold` hides it under that title."""
        cells = [[_cell(value) for value in row] for row in rows]
        right = [column > 0 and all(row[column].numeric for row in cells) for column in range(len(header))]
        self.blocks.append(blocks.Table(header, cells, right, fold))

    def data(self, name: str, columns: Columns) -> None:
        """Writes figures/NAME.csv. The columns have equal lengths."""
        write_csv(self._figure(f"{name}.csv"), columns, zip(*columns.values(), strict=True))

    @contextmanager
    def plot(
        self, name: str, caption: str, data: Columns, height: float = 2.5, **grid: Any
    ) -> Iterator[Plot]:
        """Draw inside the block; at its end the plot joins the page and figures/NAME.pdf and .csv.

        `height` is in inches, and `grid` goes to matplotlib's `subplots` (nrows, ncols, sharex, ...).
        """
        with matplotlib.style.context(["default", style.RC]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure = Figure(figsize=(WIDTH_IN, height), layout="constrained")
            yield Plot(figure, list(figure.subplots(squeeze=False, **grid).flat))
            pdf, svg = as_pdf(figure), io.BytesIO()
            figure.savefig(svg, format="svg", metadata={"Date": None})
        write_file(self._figure(f"{name}.pdf"), pdf)
        self.data(name, data)
        image = base64.b64encode(svg.getvalue()).decode()
        self.blocks.append(blocks.Picture(name, caption, image))

    def _figure(self, name: str) -> Path:
        return refuse_link(self.folder / FIGURES) / name

    def write(self) -> Path:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("fadenum.pages"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        html = environment.get_template("page.html").render(page=self, version=__version__)
        return write_file(self.folder / "report.html", html.encode(errors="replace"))


def _cell(value: object) -> blocks.Cell:
    if value is None or isinstance(value, float):
        text = style.number(value)
    elif isinstance(value, int) and not isinstance(value, bool):
        text = f"{value:,}"
    else:
        text = str(value)
    return blocks.Cell(
        text,
        numeric=text[:1] in set("0123456789−–+<>") and not isinstance(value, Rule),
        colour=style.rule_colour(value.name) if isinstance(value, Rule) else None,
    )
