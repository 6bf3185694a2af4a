"""Text that Matplotlib's own font lacks is drawn in an installed one, or else is reported."""

import io
import warnings

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from helpers import analyse
from matplotlib import font_manager
from matplotlib.text import Text

from consilience.output.plots.drawing import two_lines
from consilience.output.sections import report_of

NAME = "北京調査" * 9


def font_of_squares(path, characters, inked=True):
    builder, pen = FontBuilder(1000, isTTF=True), TTGlyphPen(None)
    if inked:
        pen.moveTo((50, 0))
        for corner in ((50, 800), (950, 800), (950, 0)):
            pen.lineTo(corner)
        pen.closePath()
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "square"))
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (500, 0), "square": (1000, 50)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": path.stem, "styleName": "Regular", "psName": path.stem})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    model = "p ~ dbeta(1, 1); for (i in 1:2) { r[i] ~ dbin(p, 20) }"
    study = f'[sources]\n"{NAME}" = "r[1]"'
    return analyse(tmp_path_factory.mktemp("study"), model, "list(r = c(4, 7))", study, only="items,influence")


@pytest.mark.parametrize("name", ["graph", "influence"])
def test_installed_fonts_draw_the_text_and_it_fits(results, tmp_path, monkeypatch, name):
    (broken := tmp_path / "broken.ttf").write_text("not a font")
    fonts = [
        str(broken),
        font_of_squares(tmp_path / "Blank.ttf", NAME, inked=False),
        font_of_squares(tmp_path / "Boxes.ttf", f"{NAME}\ufdd0"),
        font_of_squares(tmp_path / f"First{name}.ttf", "北京調"),
        font_of_squares(tmp_path / f"Second{name}.ttf", "査"),
    ]
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: fonts)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        figure = results.plot(name)
        figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert f"First{name}".encode() in pdf.getvalue() and f"Second{name}".encode() in pdf.getvalue()
    ends = np.array([text.get_window_extent().intervalx for text in figure.findobj(Text) if "北" in text.get_text()])
    assert ends.min() >= 0 and ends.max() <= figure.bbox.width
    image, missing = report_of(results._record).charts[name].png()
    fonts.clear()
    assert not missing and image != report_of(results._record).charts[name].png()[0]


def test_without_a_font_the_characters_and_the_figures_are_named(results, tmp_path, monkeypatch):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    with pytest.warns(UserWarning, match=r"No installed font has 京, 北, 査 and 調, .* in graph\.png.*influence\.png"):
        results.export(tmp_path, "png")
    with pytest.warns(UserWarning, match="No installed font has 京"):
        results.plot("graph")


def test_a_wide_character_takes_the_room_of_two_letters():
    assert two_lines("北京調査 2020", 5) == ["北京調", "…2020"]
    assert two_lines("北京調査", 4) == ["北京", "調査"]
