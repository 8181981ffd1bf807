"""The minimal phase: the plan, copied into one schedule."""

import numpy as np

from arqond.model.schedule import Schedule, Snapshot


def copy_plan(snapshot: Snapshot) -> Schedule:
    bookings = snapshot.bookings
    columns = [booking.starts_us for booking in bookings]
    # With the task in a start's low bits, one plain sort orders both columns.
    bits = len(bookings).bit_length()
    rows = np.concatenate([np.empty(0, np.int64), *columns]) << bits
    rows |= np.repeat(np.arange(len(bookings)), [len(column) for column in columns])
    rows.sort()
    return Schedule(
        snapshot.interval,
        snapshot.interval_us,
        tuple(booking.task for booking in bookings),
        task=(rows & ((1 << bits) - 1)).astype(np.int32),
        start_us=rows >> bits,
        bonus=np.zeros(len(rows), np.bool_),
    )
