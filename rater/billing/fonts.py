"""The PDF's fonts, and users' text as a paragraph's markup."""

import unicodedata
from functools import cache
from html import escape
from importlib.resources import files

from reportlab.pdfbase.pdfmetrics import registerFont
from reportlab.pdfbase.ttfonts import TTFont

REGULAR, BOLD = "Roboto-Regular", "Roboto-Bold"


@cache
def load_fonts() -> frozenset[str]:
    """Returns the characters that the embedded fonts have."""
    folder = files("font_roboto") / "files"
    fonts = [TTFont(name, str(folder / f"{name}.ttf")) for name in (REGULAR, BOLD)]
    for font in fonts:
        registerFont(font)
    return frozenset(map(chr, fonts[0].face.charToGlyph))


def markup(text: str) -> str:
    """A character that the fonts lack is written as its code, so that it is not lost."""
    known = load_fonts()
    shown = (
        char if char in known and char.isprintable() else f"[U+{ord(char):04X}]"
        for char in unicodedata.normalize("NFC", text)
    )
    return escape("".join(shown), quote=False)
