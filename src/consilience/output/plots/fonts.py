"""Installed fonts for the characters that Matplotlib's own font lacks, such as Chinese, Japanese and Korean."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from consilience.errors import listing
from consilience.messages import Message, warning

OWN_FONT = "DejaVu Sans"
# Unicode never assigns this, so a font that has it draws a box for everything.
NO_CHARACTER = 0xFDD0


def supply_glyphs(figure: "Figure") -> set[str]:
    """Give the figure's texts the installed fonts that they need. Returns the characters that no font has."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    if not (lacking := frozenset(each for text in texts for each in _lacking(text))):
        return set()
    families, missing = _fonts_for(lacking, tuple(sorted(font_manager.findSystemFonts())))
    for text in texts:
        text.set_fontfamily([OWN_FONT, *families])
    return set(missing)


@contextlib.contextmanager
def quiet_about_fonts() -> Iterator[None]:
    """Silences Matplotlib's warnings of fonts with no bold, and of each glyph that `missing_glyphs` reports."""

    def wanted(record: logging.LogRecord) -> bool:
        return record.levelno > logging.WARNING

    log = logging.getLogger(font_manager.__name__)
    log.addFilter(wanted)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            yield
    finally:
        log.removeFilter(wanted)


def missing_glyphs(characters: set[str], figures: list[str]) -> Message:
    text = f"No installed font has {listing(sorted(characters))}, so boxes stand for them in {listing(figures)}."
    fix = "Install a font that has them, such as Noto Sans CJK, or use SVG, whose text the viewer draws."
    return warning("missing-glyphs", text, fix=fix)


def _lacking(text: Text) -> list[str]:
    font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    return [each for each in text.get_text().replace("\n", "") if not font.get_char_index(ord(each))]


@cache
def _fonts_for(characters: frozenset[str], paths: tuple[str, ...]) -> tuple[list[str], frozenset[str]]:
    """As few families as it takes, and the characters that are left.

    The files are searched, and not Matplotlib's list, which lacks any font installed since it was first made.
    """
    offers = []
    for path in paths:
        # FreeType cannot read some files, nor scale a font of bitmaps.
        with contextlib.suppress(OSError, RuntimeError):
            font = FT2Font(path)
            if font.family_name == OWN_FONT or font.get_char_index(NO_CHARACTER):
                continue
            if drawn := {each for each in characters if _draws(font, each)}:
                offers.append((path, font_manager.ttfFontProperty(font), drawn))
    offers.sort(key=lambda offer: ("Sans" not in offer[1].name, len(offer[1].name)))
    families, known = [], {entry.fname for entry in font_manager.fontManager.ttflist}
    while offers := [(path, entry, drawn & characters) for path, entry, drawn in offers if drawn & characters]:
        _, entry, drawn = max(offers, key=lambda offer: len(offer[2]))
        for path in sorted({path for path, other, _ in offers if other.name == entry.name} - known):
            font_manager.fontManager.addfont(path)
        families.append(entry.name)
        characters -= drawn
    return families, characters


def _draws(font: FT2Font, character: str) -> bool:
    """Whether the font has an outline for the character. A coloured emoji has none, and would be drawn as nothing."""
    return bool(font.get_char_index(ord(character))) and font.load_char(ord(character)).width > 0
