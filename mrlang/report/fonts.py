"""Fonts for labels in any script. matplotlib's own has no Chinese, Thai or Devanagari, but the machine's may."""

from __future__ import annotations

from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_USUAL = "DejaVu Sans"


@cache
def _letters(file: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(file).get_charmap()))
    except (OSError, RuntimeError, ValueError):
        return frozenset()


def families(text: str) -> list[str]:
    """The usual font, and then installed ones that have the letters which it lacks."""
    missing = {letter for letter in text if letter.isprintable()} - _letters(font_manager.findfont(_USUAL))
    found = [_USUAL]
    # The font of last resort claims every letter, and draws a box for each. Fonts of emoji have no outlines.
    fonts = [f for f in font_manager.fontManager.ttflist if not any(x in f.name for x in ("Last Resort", "Emoji"))]
    for font in sorted(
        fonts, key=lambda f: (f.style != "normal", f.weight not in (400, "normal"), "Sans" not in f.name, f.name)
    ):
        if not missing:
            break
        if font.name not in found and missing & _letters(font.fname):
            found.append(font.name)
            missing -= _letters(font.fname)
    # A browser that draws the text, and has none of these, chooses for itself.
    return [*found, "sans-serif"]
