"""A cursor driven by the clock."""

from collections.abc import AsyncIterator, Callable

import anyio.lowlevel

from agents.concurrency import ResumableIterator, Wakeup
from agents.timetable import Attempt, Cursor
from agents.units import Clock
from arqond.model.time import SECOND_US, to_seconds

LONGEST_SLEEP_US = SECOND_US // 2
"""Sleeps run on the monotonic clock, so a step of the wall clock shows only on waking."""


def batches(
    cursor: Cursor, clock: Clock, changed: Wakeup, going: Callable[[], bool]
) -> AsyncIterator[list[Attempt]]:
    """Attempts as they fall due. `changed` tells of news for the timetable or for `going`."""

    async def following() -> list[Attempt] | None:
        # Lets heartbeats and a cancellation through, however densely attempts fall due.
        await anyio.lowlevel.checkpoint()
        while going():
            now_us = clock()
            if batch := cursor.take(now_us):
                return batch
            due_us = cursor.due_us(now_us)
            sleep_us = LONGEST_SLEEP_US if due_us is None else due_us - now_us
            await changed.wait(to_seconds(min(sleep_us, LONGEST_SLEEP_US)))
        return None

    return ResumableIterator(following)
