"""A schedule as binary columns, which the browser reads in place."""

import json

from arqond.model.schedule import Schedule


def encode_columns(schedule: Schedule) -> bytes:
    """The header's length, a JSON header, then the columns start, task and bonus.

    All is little-endian, and the header is padded so that every column is aligned. Starts are
    doubles, which hold them exactly, since JavaScript is slow with 64-bit integers.
    """
    tasks = [(task.id, task.attempt_us, task.path, task.is_calibration) for task in schedule.tasks]
    fields = {"interval": schedule.interval, "attempts": len(schedule), "tasks": tasks}
    header = json.dumps(fields, separators=(",", ":")).encode()
    header += b" " * (-(4 + len(header)) % 8)
    return b"".join(
        (
            len(header).to_bytes(4, "little"),
            header,
            schedule.start_us.astype("<f8").data,
            schedule.task.astype("<i4").data,
            schedule.bonus.astype("u1").data,
        )
    )
