"""A demand's entry in the ledger."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile

from arqond.demands.yields.account import Account, Accounts, Effort, credited, opened
from arqond.model.demand import MOVES, Demand, Displaced, Status
from arqond.model.reason import Code, Reason
from arqond.model.runners import Runner
from arqond.model.task import Agreement

Key = tuple[str, str]
"""A submitter, and its own name for a demand."""

HISTORY_KEPT = 32
_OPENING = 3
"""The changes up to the decision stay in the history, however long it grows."""


@dataclass(frozen=True)
class Change:
    at_us: int
    status: Status
    revision: int | None = None
    reason: Reason | None = None

    @property
    def blamed(self) -> tuple[str, ...]:
        reason = self.reason
        return tuple(filter(None, (reason.component, reason.bottleneck))) if reason else ()

    @property
    def is_without_promise(self) -> bool:
        code = self.reason and self.reason.code
        return self.status is Status.SUSPENDED or code is Code.BREACHED


@dataclass(frozen=True)
class Record:
    """Immutable, so that a writer on another thread sees one whole state."""

    id: int
    demand: Demand
    history: tuple[Change, ...]
    keys: tuple[Key, ...] = ()
    """Every key that it was submitted with. The first gave its terms."""
    sequence: int = 0
    agreement: Agreement | None = None
    reported: Mapping[str, int] = field(default_factory=dict)
    acknowledged: Mapping[Runner, int] = field(default_factory=dict)
    """The last sequence that each end's program is known to have heard."""
    broken: Reason | None = None
    """Why the agreement no longer holds, until the end nodes are told."""
    original: Demand | None = None
    """The terms that it was submitted with, once it has been amended."""
    displaced: tuple[Displaced, ...] = ()
    loss: Reason | None = None
    """What first cost a share some of its promised time. No revision can make up for that."""
    efforts: Mapping[str, Effort] = field(default_factory=dict)
    """By end, for those that report their attempts."""
    accounts: Accounts = field(default=(), compare=False)
    """By revision. They grow with every interval, which is no change of the demand."""

    @property
    def status(self) -> Status:
        return self.history[-1].status

    @property
    def reason(self) -> Reason | None:
        return self.history[-1].reason

    @property
    def submitted_us(self) -> int:
        return self.history[0].at_us

    @property
    def changed_us(self) -> int:
        return self.history[-1].at_us

    @property
    def suspended_us(self) -> int:
        """When its suspension began."""
        return self.history[-2 if _is_suspended_twice(self.history) else -1].at_us

    @property
    def packets(self) -> int:
        demand, reported = self.demand, self.reported
        return min(reported.get(demand.source, 0), reported.get(demand.destination, 0))

    @property
    def missing(self) -> int:
        return self.demand.instances - self.packets

    @property
    def audience(self) -> tuple[Runner, ...]:
        """A demand that fails never reaches its destination, unless that submitted it too."""
        source, destination = ends = self.demand.ends
        unaware = self.status is Status.FAILED and destination not in dict(self.keys)
        return self.demand.runners((source,) if unaware or source == destination else ends)

    @property
    def names(self) -> set[str]:
        """Its ends, each path that it has had, and the components that its reasons blame."""
        names = {*self.demand.ends, *(self.agreement.task.path if self.agreement else ())}
        names.update(*(account.path for account in self.accounts))
        for change in self.history:
            names.update(change.blamed)
        return names

    @property
    def is_breached(self) -> bool:
        """Its end nodes were told that it runs without its promise."""
        return self.reason is not None and self.reason.code is Code.BREACHED

    @property
    def runs_short(self) -> bool:
        """It is served, but breached, or a share that has lost time for good."""
        return self.status is Status.ACCEPTED and (self.is_breached or self.loss is not None)

    @property
    def is_without_promise(self) -> bool:
        """Breached or suspended."""
        return self.history[-1].is_without_promise

    @property
    def notice(self) -> Change | None:
        """The first word, since it last had its promise, that its count is out of reach.

        Of a live demand's reasons, only such a breach has figures.
        """
        trouble = takewhile(lambda each: each.is_without_promise, reversed(self.history))
        notices = [it for it in trouble if it.reason and it.reason.packets_expected is not None]
        return notices[-1] if notices else None

    @property
    def is_at_risk(self) -> bool:
        """Its end nodes were told that it would not hold as things stand."""
        code = self.reason and self.reason.code
        return self.status is Status.ACCEPTED and code in (Code.AT_RISK, Code.PEER_LACKS_FEATURE)

    @property
    def needs_revision(self) -> bool:
        """Whether it cannot simply go on as it is, with or without its promise."""
        return self.broken is not None or self.status is Status.SUSPENDED

    def revised(self, agreement: Agreement, first_interval: int, why: Reason | None) -> "Record":
        account = Account(
            agreement.revision, first_interval, agreement.task.path, why.code if why else None
        )
        return replace(self, agreement=agreement, accounts=opened(self.accounts, account))

    def credited(self, interval: int, gain: Account) -> "Record":
        return self._with(accounts=credited(self.accounts, interval, gain))

    def with_report(self, end: str, packets: int, effort: Effort | None, interval: int) -> "Record":
        """Packets that both ends now have go to that interval's account."""
        reported, accounts = self.reported, self.accounts
        if packets > reported.get(end, 0):
            reported = {**reported, end: packets}
        source, destination = self.demand.ends
        gained = min(reported.get(source, 0), reported.get(destination, 0)) - self.packets
        if gained and accounts:
            accounts = credited(accounts, interval, Account(0, 0, (), packets=gained))
        efforts = {**self.efforts, end: effort} if effort else self.efforts
        return self._with(reported=reported, efforts=efforts, accounts=accounts)

    def _with(self, **counts: object) -> "Record":
        """As `replace`, which would take a large part of the time of every report."""
        record = object.__new__(Record)
        vars(record).update(vars(self), **counts)
        return record

    def moved(self, status: Status, now_us: int, reason: Reason | None = None) -> "Record":
        if status not in MOVES.get(self.status, ()):
            raise ValueError(f"demand {self.id} cannot go from {self.status} to {status}")
        revision = self.agreement.revision if self.agreement else None
        # Of one suspension, only the first cause and the latest are kept.
        supersedes = status is Status.SUSPENDED and _is_suspended_twice(self.history)
        earlier = self.history[:-1] if supersedes else self.history
        history = (*earlier, Change(now_us, status, revision, reason))
        if len(history) > HISTORY_KEPT:
            # The grace counts from the notice, however many faults follow it.
            oldest = _OPENING + (history[_OPENING] is self.notice)
            history = history[:oldest] + history[oldest + 1 :]
        loss = self.loss or (self.broken if self.demand.share else None)
        return replace(self, history=history, sequence=self.sequence + 1, broken=None, loss=loss)


def _is_suspended_twice(history: tuple[Change, ...]) -> bool:
    return [change.status for change in history[-2:]] == [Status.SUSPENDED] * 2
