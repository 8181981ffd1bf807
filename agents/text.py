"""Other people's text, made fit for a terminal."""

from collections.abc import Iterable
from difflib import get_close_matches


def printable(text: str) -> str:
    """Spells out control characters, which could drive a terminal or forge a line of a log."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def hint(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    known = list(known)
    if nearest := get_close_matches(word[:100].lower(), known, 1):
        return f"; did you mean {nearest[0]!r}?"
    return f"; known are {', '.join(known)}" if known else ""
