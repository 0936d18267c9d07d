"""A figure as a PDF file, without the work that makes no difference to it."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.figure import Figure

# A font's rules for choosing and placing glyphs. A PDF has every glyph placed, so no viewer reads them.
TYPESETTING_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")
POINTS_PER_INCH = 72


def as_pdf(figure: Figure) -> bytes:
    """This also fixes the figure's layout, which is slow to find, for any format that follows."""
    FigureCanvasPdf(figure)
    # Left to itself, `savefig` would draw the whole figure once more, only to lay it out.
    if engine := figure.get_layout_engine():
        dpi, figure.dpi = figure.dpi, POINTS_PER_INCH
        engine.execute(figure)
        figure.dpi = dpi
        figure.set_layout_engine(None)
    with _lean_fonts():
        figure.savefig(file := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
    return file.getvalue()


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Cutting those tables down to a plot's glyphs is slow, and matplotlib has no setting to drop them."""
    load_whole = subset.load_font

    def load_lean(*arguments: object, **options: object) -> TTFont:
        font = load_whole(*arguments, **options)
        for table in TYPESETTING_TABLES:
            if table in font:
                del font[table]
        return font

    subset.load_font = load_lean
    try:
        yield
    finally:
        subset.load_font = load_whole
