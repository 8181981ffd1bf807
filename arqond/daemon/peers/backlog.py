"""Tells, from the order in which messages are read, how far behind the daemon is.

ZeroMQ hands out one message from each connection in turn. So when a sender comes up for the second
time, every other that had something to say has had its turn.
"""

from arqond.model.time import SECOND_US

TIMELY_US = SECOND_US // 4
BEHIND_AFTER_US = SECOND_US // 10
OVERLOADED_AFTER_US = 2 * SECOND_US
SHEDS_FOR_US = 5 * SECOND_US
"""Shedding brings relief at once, and must not end because of that."""


class Backlog:
    """All times are steady ones."""

    def __init__(self, now_us: int) -> None:
        self.read_all_us = self.heard_all_us = now_us
        self._queued_us = self._round_began_us = self._looked_us = now_us
        self._behind_us = 0
        """Since it last caught up."""
        self._overloaded_until_us = now_us
        self._heard: set[bytes] = set()
        self._flooding: set[bytes] = set()
        """Those heard since the last message that was more than a cheap refusal."""

    def queued_through(self, time_us: int) -> None:
        """All that had reached the host by then is now in ZeroMQ's queues."""
        self._queued_us = time_us

    def read(self, routing_id: bytes, is_flood: bool, now_us: int) -> None:
        if routing_id in self._heard:
            self._end_round(self._round_began_us)
        self._heard.add(routing_id)
        if not is_flood:
            self._flooding.clear()
        elif routing_id in self._flooding:
            # Only floods are left, and they delay no one but their senders.
            self._caught_up(now_us)
        else:
            self._flooding.add(routing_id)

    def emptied(self, now_us: int) -> None:
        self.read_all_us = self._queued_us
        self._end_round(self._queued_us)
        self._caught_up(now_us)

    def look(self, now_us: int) -> None:
        """To be called often. A stall is no overload, so a long gap counts as a short one."""
        self._behind_us += min(now_us - self._looked_us, TIMELY_US)
        self._looked_us = now_us
        if self._behind_us > OVERLOADED_AFTER_US:
            self._overloaded_until_us = now_us + SHEDS_FOR_US

    @property
    def is_behind(self) -> bool:
        return self._behind_us > BEHIND_AFTER_US

    @property
    def is_overloaded(self) -> bool:
        return self._looked_us < self._overloaded_until_us

    def _end_round(self, heard_all_us: int) -> None:
        self.heard_all_us, self._round_began_us = heard_all_us, self._queued_us
        self._heard.clear()

    def _caught_up(self, now_us: int) -> None:
        self._flooding.clear()
        if now_us - self._queued_us <= TIMELY_US:
            self._behind_us = 0
