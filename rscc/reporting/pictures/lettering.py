"""The user's names in a picture: literal, and in a font that has their characters."""

from __future__ import annotations

import textwrap
from functools import cache

from matplotlib import font_manager
from matplotlib.text import Text

from rscc.core.visible import spelt_out, visible

_LONGEST = 80


def label(name: str) -> str:
    """One line. A very long name loses its middle, and what no installed font can draw is spelt out."""
    text = "".join(c if c.isascii() or _family_with(c) else spelt_out(c) for c in visible(name))
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST // 2]}…{text[1 - _LONGEST // 2 :]}"


def wrapped(text: str, width: int) -> str:
    """The text in lines of at most `width` characters."""
    return textwrap.fill(text, width, break_on_hyphens=False)


def make_literal(text: Text) -> None:
    """Switch off mathematics and TeX, and fall back on other fonts where the text needs them."""
    text.set_parse_math(False)
    text.set_usetex(False)
    families = {_family_with(c) for c in text.get_text() if not c.isascii()}
    text.set_fontfamily([*text.get_fontfamily(), *sorted(filter(None, families))])


@cache
def _family_with(character: str) -> str | None:
    fonts = [
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and font.weight == 400 and not font.name.startswith("Last Resort")
    ]
    for font in sorted(fonts, key=lambda font: (font.name != "DejaVu Sans", font.name)):
        try:
            if font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
        except (OSError, RuntimeError):  # removed since matplotlib listed it
            continue
    return None
