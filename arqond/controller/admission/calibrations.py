"""Calibration time: booked ahead of any new demand, and taken from none that cannot spare it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from arqond.controller.admission.displacement import booked_over, displace, stepping_aside
from arqond.controller.events import CalibrationUnplanned
from arqond.controller.state import State
from arqond.model.booking import Booking
from arqond.model.jobs import AdmissionResult, MakeWay
from arqond.model.reason import Code, Reason
from arqond.model.spans import FOREVER, clipped
from arqond.model.task import Task, TaskKind
from arqond.model.time import utc_text


@dataclass(frozen=True)
class CalibrationTime:
    name: str

    def prepare(self, state: State, now_us: int) -> MakeWay | None:
        wanted = state.upkeep.calibration(self.name, state.open_interval)
        if not wanted or _is_booked(state, wanted):
            return None
        # A run that has been promised to the components is seen to its end.
        for each in state.calendar.calibrations.values():
            is_near = each.task.id == wanted.task.id or set(each.task.path) & set(wanted.task.path)
            if is_near and _is_under_way(state, each.task) and not _is_as_wanted(state, each):
                return None
        others = booked_over(state, wanted.task.path, (state.open_interval, FOREVER))
        return MakeWay(wanted, tuple(stepping_aside(state, record) for record in others))

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        cause = Reason(Code.MAINTENANCE, f"the calibration {self.name} needs time on its path")
        displace(state, result, cause, now_us)
        booking = result.bookings.get(state.upkeep.calibration_ids[self.name])
        if why := result.reason.message if result.reason else _why_paused(state, booking):
            state.events.append(CalibrationUnplanned(self.name, why))
        return result.reason is None


def unplanned(state: State) -> Iterator[str]:
    """The calibrations that could run, and are not booked for all time as the file has them."""
    for name in state.network.calibrations:
        wanted = state.upkeep.calibration(name, state.open_interval)
        if wanted and not _is_booked(state, wanted):
            yield name


def calibration_faults(state: State) -> dict[str, str]:
    slots = state.upkeep.slots.items()
    faults = {name: f"it can never run: {why}" for name, why in slots if isinstance(why, str)}
    for name in unplanned(state):
        booking = state.calendar.bookings.get(state.upkeep.calibration_ids[name])
        faults[name] = _why_paused(state, booking) or "it is about to be booked"
    return faults


def drop_outdated(state: State) -> None:
    """The bookings of calibrations that the file has lost, or that can no longer run."""
    for task in [booking.task for booking in state.calendar.calibrations.values()]:
        wanted = state.upkeep.calibration(state.upkeep.calibration_names.get(task.id, ""), 0)
        is_supported = wanted and set(wanted.task.path) == set(task.path)
        if not (is_supported or _is_under_way(state, task)):
            state.unbook(task.id)


def _is_booked(state: State, wanted: Booking) -> bool:
    booking = state.calendar.bookings.get(wanted.task.id)
    return bool(booking and _is_as_wanted(state, booking) and not _why_paused(state, booking))


def _is_as_wanted(state: State, booking: Booking) -> bool:
    """One that holds its room keeps its offset, until a neighbour needs that."""
    task = booking.task
    wanted = state.upkeep.calibration(state.upkeep.calibration_names.get(task.id, ""), 0)
    if not wanted or replace(task, first_interval=0, pauses=()) != wanted.task:
        return False
    return task.kind is TaskKind.CALIBRATION or booking.starts_us[0] == wanted.starts_us[0]


def _is_under_way(state: State, task: Task) -> bool:
    """Whether a run has begun in a closed interval, and goes on in the open one."""
    run = task.runs and task.runs.span_at(state.open_interval)
    return bool(run and run[0] < state.open_interval and task.covers(run[0]))


def _why_paused(state: State, booking: Booking | None) -> str | None:
    if not (booking and (pauses := clipped(booking.task.pauses, state.open_interval))):
        return None
    zero_us, interval_us = state.settings.zero_us, state.settings.interval_us
    begins, ends = (utc_text(zero_us + k * interval_us) for k in (pauses[0][0], pauses[-1][1] + 1))
    return (
        f"between {begins} and {ends} it cannot run, since accepted demands hold that time and "
        "cannot be moved"
    )
