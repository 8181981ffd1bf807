"""Numbers in a topology file, and the ways in which tools write that there is none."""

import math
import re

from arqond.files.importing.topology import TopologyError
from arqond.wording import quoted

NOT_GIVEN = "Values that are empty, NaN, infinite or None count as not given"
_MISSING = re.compile(r"|[+-]?(?:nan|inf|infinity)|none|null|n/?a|<na>", re.IGNORECASE)


def is_missing(value: object) -> bool:
    return bool(_MISSING.fullmatch(str(value).strip()))


def is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def is_true(text: str | None) -> bool:
    return (text or "").strip().lower() in ("1", "1.0", "true")


def number(value: object, what: str, line: int | None = None) -> float:
    if not is_number(str(value)):
        raise TopologyError(f"{what} should be a number such as 12.5, not {quoted(value)}", line)
    return float(str(value))


def length(value: object, what: str, line: int | None = None) -> float:
    if not 0 <= (result := number(value, what, line)) <= 1e12:
        raise TopologyError(f"{what} should be from 0 to 1e12, not {result:g}", line)
    return result
