"""Other people's words and values, made fit for a message."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches


def printable(text: str) -> str:
    """Spells out control characters, which could drive a terminal or forge a line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quoted(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name[:128] for name in names[:most]) + more


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that was probably meant. Letter case does not count."""
    spellings = {each.lower(): each for each in known}
    matches = get_close_matches(word[:128].lower(), spellings, 1, cutoff)
    return spellings[matches[0]] if matches else None


def hint(word: str, known: Collection[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else a list."""
    if near := nearest(word, known):
        return f"; did you mean {near}?"
    return f"; there are {listed(list(known), 12)}" if known else ""
