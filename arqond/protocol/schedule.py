"""A component's schedule on the wire: a table of tasks, and columns of little-endian numbers."""

import numpy as np
from pydantic import TypeAdapter

from arqond.model.schedule import ComponentSchedule, TaskEntry
from arqond.protocol.codec import Message, pack

COLUMNS = {"task": "<i4", "start_us": "<i8", "end_us": "<i8", "bonus": "?", "id": "<i4"}

_NOTHING: Message = {"tasks": [], "attempts": dict.fromkeys(COLUMNS, b"")}
_TABLE = TypeAdapter(tuple[TaskEntry, ...])


def encode_schedule(schedule: ComponentSchedule) -> bytes:
    columns = {
        name: np.asarray(getattr(schedule, name), dtype).tobytes()
        for name, dtype in COLUMNS.items()
    }
    fields = {
        "component": schedule.component,
        "interval": schedule.interval,
        "interval_us": schedule.interval_us,
        "tasks": [vars(entry) for entry in schedule.tasks],
        "attempts": columns,
    }
    return pack("schedule", fields)


def encode_empty_schedule(component: str, interval: int, interval_us: int) -> bytes:
    """In a large network most are, and this takes a tenth of the time."""
    fields = {"component": component, "interval": interval, "interval_us": interval_us}
    return pack("schedule", fields | _NOTHING)


def decode_schedule(message: Message) -> ComponentSchedule:
    """Reads a pushed schedule, or the result of `get_schedule`."""
    attempts = message["attempts"]
    return ComponentSchedule(
        message["component"],
        message["interval"],
        message["interval_us"],
        _TABLE.validate_python(message["tasks"]),
        **{name: np.frombuffer(attempts[name], dtype) for name, dtype in COLUMNS.items()},
    )
