"""What came of each revision of an agreement."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from arqond.model.network import Path
from arqond.model.reason import Code

ACCOUNTS_KEPT = 12


@dataclass(frozen=True)
class Effort:
    """What one end has run, and counted, of the attempts that ended by `through_us`."""

    attempts: int
    generation_us: int
    through_us: int
    packets: int


class Skip(NamedTuple):
    attempts: int = 0
    packets: float = 0
    """What they should have yielded."""

    def plus(self, other: "Skip") -> "Skip":
        return Skip(self.attempts + other.attempts, self.packets + other.packets)


class Account(NamedTuple):
    """It counts the intervals that have begun."""

    revision: int
    first_interval: int
    """The first whose schedule was made from this revision."""
    path: Path
    reason: Code | None = None
    promised: int = 0
    scheduled: int = 0
    """Both are attempts."""
    owed: float = 0
    expected: float = 0
    """The packets that those should yield, after the rate margin."""
    most: float = 0
    """The packets that the scheduled attempts could yield at the very most."""
    packets: int = 0
    skipped: Mapping[str, Skip] = {}
    """By component or end node."""

    @property
    def lost(self) -> float:
        """Expected packets that were certainly skipped. Two may have skipped the same attempt."""
        return max((each.packets for each in self.skipped.values()), default=0)

    @property
    def maybe_lost(self) -> float:
        """If no two skipped the same one."""
        return min(sum(each.packets for each in self.skipped.values()), self.expected)

    def plus(self, other: "Account") -> "Account":
        skipped = self.skipped
        for name, skip in other.skipped.items():
            skipped = {**skipped, name: skip.plus(skipped.get(name, Skip()))}
        return Account(
            self.revision,
            self.first_interval,
            self.path,
            self.reason,
            self.promised + other.promised,
            self.scheduled + other.scheduled,
            self.owed + other.owed,
            self.expected + other.expected,
            self.most + other.most,
            self.packets + other.packets,
            skipped,
        )


Accounts = tuple[Account, ...]

NOTHING = Account(0, 0, ())


def opened(accounts: Accounts, new: Account) -> Accounts:
    """The oldest are summed, so that the totals stay whole."""
    if len(accounts) >= ACCOUNTS_KEPT:
        accounts = accounts[0].plus(accounts[1]), *accounts[2:]
    return *accounts, new


def credited(accounts: Accounts, interval: int, gain: Account) -> Accounts:
    """To the revision from which that interval's schedule was made."""
    at = len(accounts) - 1
    while at and accounts[at].first_interval > interval:
        at -= 1
    return *accounts[:at], accounts[at].plus(gain), *accounts[at + 1 :]


def skipped_by(name: str, skip: Skip) -> Account:
    return NOTHING._replace(skipped={name: skip})


def attempts_run(accounts: Accounts, efforts: Mapping[str, Effort]) -> list[int | None]:
    """By revision: the most that all of the path can have run. Unknown if no end has said."""
    left, found = {end: each.attempts for end, each in efforts.items()}, list[int | None]()
    for account in accounts:
        run = [account.scheduled - each.attempts for each in account.skipped.values()]
        for end in left:
            own = min(left[end], account.scheduled - account.skipped.get(end, Skip()).attempts)
            left[end] -= max(own, 0)
            run.append(own)
        found.append(max(min(run), 0) if efforts else None)
    return found
