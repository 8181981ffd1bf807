"""How the controller's data is written into rows. This is a released format."""

from dataclasses import dataclass

import msgpack
import numpy as np
from pydantic import TypeAdapter

from arqond.controller.saved import Progress
from arqond.demands.record import Record
from arqond.model.schedule import Schedule, Snapshot
from arqond.model.task import Agreement, Booking, Task
from arqond.network.registry import Registry

PROGRESS = TypeAdapter(Progress)
REGISTRY = TypeAdapter(Registry)
RECORD = TypeAdapter(Record)


@dataclass(frozen=True)
class _Heading:
    interval: int
    interval_us: int
    tasks: tuple[Task, ...]
    agreements: dict[int, Agreement]
    calibrations: dict[int, str]


_TASK = TypeAdapter(Task)
_HEADING = TypeAdapter(_Heading)
_COLUMNS = {"task": "<i4", "start_us": "<i8", "bonus": "?"}


def booking_row(booking: Booking) -> tuple[bytes, bytes]:
    return _TASK.dump_json(booking.task), np.asarray(booking.starts_us, "<i8").tobytes()


def booking_from(task: bytes, starts: bytes) -> Booking:
    return Booking(_TASK.validate_json(task), np.frombuffer(starts, "<i8").copy())


def pack_schedule(schedule: Schedule, snapshot: Snapshot) -> bytes:
    """The whole schedule is several times smaller than its parts, which follow from it."""
    heading = _Heading(
        schedule.interval,
        schedule.interval_us,
        schedule.tasks,
        dict(snapshot.agreements),
        dict(snapshot.calibrations),
    )
    columns = {
        name: np.asarray(getattr(schedule, name), dtype).tobytes()
        for name, dtype in _COLUMNS.items()
    }
    packed: bytes = msgpack.packb({"heading": _HEADING.dump_json(heading), **columns})
    return packed


def unpack_schedule(packed: bytes) -> tuple[Schedule, Snapshot]:
    """The snapshot has what splitting needs, and no bookings."""
    fields = msgpack.unpackb(packed)
    heading = _HEADING.validate_json(fields["heading"])
    columns = {name: np.frombuffer(fields[name], dtype).copy() for name, dtype in _COLUMNS.items()}
    interval, interval_us = heading.interval, heading.interval_us
    return (
        Schedule(interval, interval_us, heading.tasks, **columns),
        Snapshot(interval, interval_us, (), heading.agreements, heading.calibrations),
    )
