"""Text for a console whose code page lacks α and β: they are spelled out."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Iterable

SPELLED_OUT = "phylink-spelled-out"
"""The name of an error handler for any codec."""

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SIGNS = {
    **dict(zip("×−–—‘’“”·", "x---''\"\".", strict=True)),  # noqa: RUF001
    **{"≤": "<=", "≥": ">=", "≈": "~", "±": "+/-", "→": "->", "²": "^2", "ᵀ": "^T", "√": "sqrt", "∞": "inf", "‖": "||"},
}


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].split()[0].replace("LAMDA", "LAMBDA")
        return letter.title() if "CAPITAL" in name else letter.lower()
    if name.startswith("BOX DRAWINGS"):
        return "-" if name.endswith("HORIZONTAL") else "|"
    return _SIGNS.get(character) or unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode() or "?"


def _handle(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELLED_OUT, _handle)


def printable(text: str) -> str:
    """`text` with what standard output cannot encode spelled out, and with control characters as escapes."""
    text = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELLED_OUT).decode(encoding)


def in_words(items: Iterable[str]) -> str:
    """A list as it stands in a sentence: "a, b and c"."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last
