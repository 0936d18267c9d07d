import io
import re
import zlib

from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib import rc_context
from matplotlib.figure import Figure

from fadenum.pages import style
from fadenum.pages.pdf import TYPESETTING_TABLES, as_pdf


def drawn():
    figure = Figure(layout="constrained")
    for axes in figure.subplots(ncols=2):
        axes.plot([-1, 2], label="AV efficiency ε")
        axes.legend()
    return figure


def page_and_fonts(pdf):
    streams = [zlib.decompress(data) for data in re.findall(rb"\nstream\n(.*?)\nendstream", pdf, re.DOTALL)]
    return streams[0], [TTFont(io.BytesIO(data)) for data in streams if data.startswith(b"\0\1\0\0")]


def test_a_pdf_has_the_page_and_glyphs_of_matplotlibs_own_and_leaner_fonts():
    load_font = subset.load_font
    with rc_context(style.RC):
        page, fonts = page_and_fonts(as_pdf(drawn()))
        drawn().savefig(plain := io.BytesIO(), format="pdf")
    plain_page, plain_fonts = page_and_fonts(plain.getvalue())
    assert page == plain_page
    assert {"A", "epsilon", "minus"} <= {glyph for font in fonts for glyph in font.getGlyphOrder()}
    for font, plain_font in zip(fonts, plain_fonts, strict=True):
        assert "GPOS" in plain_font and not any(table in font for table in TYPESETTING_TABLES)
    assert subset.load_font is load_font
