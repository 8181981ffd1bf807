"""The attempts that this end has run for a demand, and the packets that came of exactly those.

The controller takes a shortfall of packets as evidence against the path. So the client counts only
for a program that is seen to run each attempt, and to add its packets, before it asks for the next.
At the first sign of another way of working it stops for good. Time is an argument.
"""

import logging
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple
from weakref import ref

from agents.errors import BadArgument
from agents.timetable import CLOCK_TOLERANCE_US, Attempt
from arqond.protocol.views import DemandView

MOST = 2**60
UNTOLD_SHARE = 0.01
"""Of a stream's generation time, the most whose packets the program may still be holding back."""

log = logging.getLogger("arqon")


class Snapshot(NamedTuple):
    """Totals of the attempts that ended by `through_us`."""

    packets: int
    attempts: int
    generation_us: int | None
    through_us: int


@dataclass(frozen=True)
class _Totals:
    packets: int
    attempts: int
    generation_us: int
    untold_us: int = 0
    """The generation time since the program last added packets, be it 0 of them."""


@dataclass(eq=False)
class _Held:
    attempt: Attempt
    holder: ref[object]
    from_us: int
    """When its generation began for this program."""
    packets: int = 0
    told_us: int | None = None


class Effort:
    def __init__(self, view: DemandView, end: str) -> None:
        packets, earlier = view.reported.get(end, 0), view.efforts.get(end)
        self.counting = True
        self.doubted = False
        """Whether the counting stopped because the program works in another way."""
        self.prompt = False
        """Whether the program has added packets, be it 0 of them, with an attempt in hand."""
        self._name = f"{end}: demand {view.id}"
        self._stream = view.stream
        self._held: list[_Held] = []
        """Two only while the demand moves from one channel's iterator to another's."""
        self._next_start_us = 0
        self._in_bulk = self._dropped_one = False
        self._stated = Snapshot(0, 0, 0, 0)
        """The program's own latest word, or that of its earlier run."""
        if earlier:
            self._stated = Snapshot(0, earlier.attempts, earlier.generation_us, earlier.through_us)
        elif packets:
            self.stop("an earlier run did not count them")
        self._sent = self._stated
        self._totals = _Totals(packets, self._stated.attempts, self._stated.generation_us or 0)
        self._interval: int | None = None
        """That of the last attempt that was finished."""
        self._before = self._totals
        """The totals as that interval began."""

    def stop(self, why: str) -> None:
        if self.counting:
            log.info("%s: its attempts are not counted for the program, as %s", self._name, why)
            self.doubted = True
        self.complete()

    def complete(self) -> None:
        self.counting = False
        self._held.clear()

    def take(self, attempt: Attempt, holder: object, now_us: int) -> None:
        """The program has the attempt in hand until `finish`, or until `holder` is no more."""
        self._drop_abandoned(attempt.start_us)
        if attempt.start_us < self._next_start_us:
            self.stop("several loops take them")
        self._next_start_us = attempt.start_us + 1
        if self.counting:
            self._held.append(_Held(attempt, ref(holder), max(attempt.generation_us, now_us)))

    def add(self, packets: int, now_us: int) -> None:
        if not self._held:
            if packets:
                self.stop("a packet was added with no attempt in hand")
            return
        held = self._held[0]
        held.packets += packets
        if now_us < held.attempt.generation_us:
            if packets:
                self.stop("a packet was added before its attempt could have made it")
        elif held.packets > 1 and not self._stream:
            self.stop("several packets were added for one attempt")
        else:
            held.told_us, self.prompt = now_us, True
            self._in_bulk |= packets > 1

    def finish(self, attempt: Attempt, now_us: int) -> None:
        if not self._held:
            return
        if self._held[0].attempt is not attempt:
            self.stop("several loops take them")
        elif now_us < attempt.generation_us:
            self.stop("the next attempt was asked for before this one had run")
        else:
            self._count(self._held.pop(0), now_us)

    def state(
        self,
        packets: int,
        attempts: int | None,
        generation_us: int | None,
        through_us: int | None,
        now_us: int,
    ) -> None:
        """Takes the program's own totals, from now on."""
        if attempts is None or through_us is None:
            raise BadArgument("attempts and through_us go together, and generation_us needs both")
        if generation_us is None and self._stream:
            raise BadArgument("a stream's attempts vary in length, so give their generation_us")
        stated = Snapshot(
            packets,
            _whole("attempts", attempts),
            None if generation_us is None else _whole("generation_us", generation_us),
            _whole("through_us", through_us),
        )
        if (ahead_us := stated.through_us - now_us) > CLOCK_TOLERANCE_US:
            raise BadArgument(f"through_us lies {ahead_us} us ahead, where no attempt has ended")
        for name, value, before in zip(Snapshot._fields, stated, self._stated, strict=True):
            if value is not None and value < (before or 0):
                raise BadArgument(
                    f"{name} cannot fall from {before} to {value}: the counts are totals, and"
                    " after a restart they go on from the demand's view.efforts"
                )
        self._stated = stated
        self.stop("it reports them itself")

    def unsent(self, now_us: int, interval_us: int, *, trusted: bool) -> Snapshot | None:
        """The newest totals that are sure. `trusted` stands in for `prompt`."""
        interval = now_us // interval_us
        self._drop_abandoned(interval * interval_us)
        if not self.counting:
            is_news = (
                self._stated != self._sent and self._stated.through_us >= self._sent.through_us
            )
            return self._stated if is_news else None
        # Until its first packet, a program that reports at the end looks like one on a dead path.
        if self._interval is None or not (self.prompt or trusted):
            return None
        if self._held:
            interval = min(interval, self._held[0].attempt.interval)
        if interval < self._interval or interval * interval_us <= self._sent.through_us:
            return None
        totals = self._before if interval == self._interval else self._totals
        new_us = totals.generation_us - (self._sent.generation_us or 0)
        if self._in_bulk and totals.untold_us > UNTOLD_SHARE * new_us:
            return None
        through_us = interval * interval_us
        return Snapshot(totals.packets, totals.attempts, totals.generation_us, through_us)

    def sent(self, snapshot: Snapshot) -> None:
        self._sent = snapshot

    def _drop_abandoned(self, ended_by_us: int) -> None:
        """A program that left its loop ran the attempt for as long as it added packets."""
        if not self._held or self._held[0].holder() or self._held[0].attempt.end_us > ended_by_us:
            return
        held = self._held.pop(0)
        if held.told_us is not None:
            self._count(held, held.told_us)
        elif self._dropped_one:
            self.stop("it keeps leaving its loop, and may or may not have run the last attempt")
        else:
            self._dropped_one = True

    def _count(self, held: _Held, now_us: int) -> None:
        attempt, totals = held.attempt, self._totals
        # An ordinary attempt has had its whole chance when its packet cuts it short.
        until_us = min(attempt.end_us, now_us) if self._stream else attempt.end_us
        generation_us = max(0, until_us - held.from_us)
        if attempt.interval != self._interval:
            self._interval, self._before = attempt.interval, totals
        self._totals = _Totals(
            totals.packets + held.packets,
            totals.attempts + 1,
            totals.generation_us + generation_us,
            totals.untold_us + generation_us
            if held.told_us is None
            else max(0, until_us - held.told_us),
        )


def _whole(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) <= MOST:
        raise BadArgument(f"{name} is a whole number from 0 to 2^60, unlike {value!r:.40}")
    return int(value)
