"""What one interval's schedule is made from."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.admission.standing import lost_channel
from arqond.controller.state import State
from arqond.model.booking import Booking
from arqond.model.demand import Status
from arqond.model.reason import Code, Reason
from arqond.model.schedule import Snapshot
from arqond.model.task import Agreement, Task, TaskKind


def freeze(state: State, queue: AdmissionQueue, interval: int) -> Snapshot:
    out = state.upkeep.in_maintenance(interval, interval)
    bookings, paused, agreements, lengths_us = [], [], {}, {}
    for booking, length_us in _calibrations(state, interval, out):
        bookings.append(booking)
        if length_us != booking.task.attempt_us:
            lengths_us[booking.task.id] = length_us
    names = {
        each.task.id: state.upkeep.calibration_names.get(each.task.id, "") for each in bookings
    }
    for agreement in _agreements(state, queue, interval, out):
        task = agreement.task
        agreements[task.id] = agreement
        if task.is_owed(interval):
            booking = state.calendar.bookings[task.id]
            bookings.append(
                Booking(task, booking.starts_at(interval)) if booking.later else booking
            )
        else:
            paused.append(task)
    interval_us = state.settings.interval_us
    channels = state.channels_in_use(state.network.channels)
    breached = frozenset(id for id in agreements if state.ledger.live[id].is_breached)
    plan = (*bookings,), agreements, names, (*paused,), lengths_us
    return Snapshot(interval, interval_us, *plan, channels, breached)


def _agreements(
    state: State, queue: AdmissionQueue, interval: int, out: Mapping[str, str]
) -> Iterator[Agreement]:
    """Those that the ledger owes attempts, and those that may have bonus attempts alone.

    One that is owed attempts and cannot be given them is repaired, and its ends are told.
    """
    settings, live = state.settings, state.ledger.live
    begins_us, ends_us = interval * settings.interval_us, (interval + 1) * settings.interval_us
    for id in sorted(state.ledger.having[Status.ACCEPTED]):
        record = live[id]
        # An expired agreement may count in intervals of another length.
        if (record.demand.start_us or 0) > begins_us or record.demand.expiry_us < ends_us:
            continue
        assert record.agreement
        task, is_doubtful = record.agreement.task, id in state.doubtful
        closed_for = next((name for name in task.path if name in out), None) if out else None
        lost = lost_channel(state, task)
        if not task.is_owed(interval):
            if settings.bonus and not (closed_for or is_doubtful or lost):
                yield record.agreement
        elif state.calendar.task(id) != task:
            message = f"no time had been found for it when interval {interval} was scheduled"
            queue.mark_broken(record, Reason(Code.INTERVAL_LOST, message))
        elif closed_for:
            message = f"{closed_for} has maintenance in interval {interval}"
            queue.mark_broken(record, Reason(Code.MAINTENANCE, message, component=closed_for))
        elif lost:
            queue.mark_broken(record, lost)
        elif not is_doubtful or state.network_manager.allows(task.path):
            yield record.agreement


def _calibrations(
    state: State, interval: int, out: Mapping[str, str]
) -> Iterator[tuple[Booking, int]]:
    """Each with the length that its components are told: 0 if it has begun already."""
    interval_us = state.settings.interval_us
    for id, booking in sorted(state.calendar.calibrations.items()):
        task = booking.task
        if not task.covers(interval):
            continue
        first, last = (task.runs and task.runs.span_at(interval)) or (interval, interval)
        if interval == first:
            if id not in state.upkeep.calibration_names or not _is_clear(state, task, first, last):
                continue
        elif not (task := _without(task, out)).path:
            continue
        if task.kind is TaskKind.LONG_CALIBRATION:
            start_us = int(booking.starts_us[0]) - (interval - first) * interval_us
            from_us, until_us = max(start_us, 0), min(start_us + task.attempt_us, interval_us)
            booking = Booking(replace(task, attempt_us=until_us - from_us), np.array([from_us]))
        yield booking, task.attempt_us if interval == first else 0


def _without(task: Task, components: Container[str]) -> Task:
    kept = [name not in components for name in task.path]
    path, channels = tuple(compress(task.path, kept)), tuple(compress(task.channels, kept))
    return replace(task, path=path, channels=channels)


def _is_clear(state: State, task: Task, first: int, last: int) -> bool:
    out = state.upkeep.in_maintenance(first, last)
    is_held = any(begins <= first and last <= ends for begins, ends in task.held)
    return is_held and out.keys().isdisjoint(task.path)
