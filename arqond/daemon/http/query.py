"""A request's query, read strictly: what cannot be understood is refused, never left out."""

import re
from urllib.parse import parse_qs

from arqond.model.reason import Code, Refusal
from arqond.wording import hint, quoted

LONGEST = 256
"""Of one value, in characters."""


def malformed(message: str) -> Refusal:
    return Refusal(Code.MALFORMED, message)


class Query:
    def __init__(self, text: str, *keys: str) -> None:
        try:
            self._values = parse_qs(text, keep_blank_values=True, errors="strict")
        except ValueError:
            raise malformed("the query should be UTF-8") from None
        for key, values in self._values.items():
            if key not in keys:
                raise malformed(f"there is no parameter {quoted(key)}{hint(key, keys)}")
            if any(len(value) > LONGEST or "\0" in value for value in values):
                raise malformed(f"{key} should be text of at most {LONGEST} characters")

    def texts(self, key: str, least: int, most: int) -> list[str]:
        values = self._values.get(key, [])
        if not least <= len(values) <= most:
            times = f"{least} to {most} times" if most > 1 else "once"
            raise malformed(f"{key} should be given {times}, not {len(values)} times")
        return values

    def numbers(self, key: str, least: int, most: int) -> list[int]:
        values = self.texts(key, least, most)
        for value in values:
            if not re.fullmatch("[0-9]{1,18}", value):
                raise malformed(
                    f"{key} should be a whole number of up to 18 digits, not {quoted(value)}"
                )
        return list(map(int, values))
