"""Who used how much of the network."""

from datetime import date
from enum import StrEnum
from operator import add
from typing import NamedTuple


class Account(StrEnum):
    """What usage is summed by. A demand counts for its source, and for its source's group."""

    GROUP = "group"
    NODE = "node"
    COMPONENT = "component"


_MOST = 2**63 - 1
"""That can be stored. An end node may report any count for a share."""

UsageKey = tuple[date, Account, str]


class Usage(NamedTuple):
    demands: int = 0
    packets: int = 0
    promised_us: int = 0
    bonus_us: int = 0

    def plus(self, other: "Usage") -> "Usage":
        sums = Usage._make(map(add, self, other))
        return sums if max(sums) <= _MOST else Usage._make(min(each, _MOST) for each in sums)
