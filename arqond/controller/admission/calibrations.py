"""Calibration time: planned like a task, and ahead of any new demand."""

import zlib
from dataclasses import dataclass

from arqond.controller.events import CalibrationUnplanned
from arqond.controller.state import State
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult
from arqond.model.network import Calibration
from arqond.model.task import Task

FOREVER = 2**40


@dataclass(frozen=True)
class CalibrationTime:
    """A case for admission. Until an edited calibration fits, its old booking stands."""

    name: str

    def prepare(self, state: State, now_us: int) -> Task | None:
        calibration = state.network.calibrations.get(self.name)
        if calibration is None:
            return None
        task = calibration_task(self.name, calibration)
        return None if _is_planned(state, task) else task

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        state.awaiting_room.discard(self.name)
        # One that failed would wait for ever, and so holds nothing up.
        if result.status is Status.REJECTED:
            state.awaiting_room.add(self.name)
        if result.status is not Status.ACCEPTED:
            state.events.append(CalibrationUnplanned(self.name, result.reason))
        return result.status is Status.ACCEPTED


def calibration_task(name: str, calibration: Calibration) -> Task:
    """Its id comes from its name, so it keeps its room through reloads and restarts."""
    task_id = -1 - zlib.crc32(name.encode()) // 2
    duration_us, every = calibration.duration_us, calibration.every
    return Task(task_id, calibration.components, duration_us, 0, 1, 0, FOREVER, every)


def unplanned(state: State) -> list[str]:
    return [
        name
        for name, calibration in state.network.calibrations.items()
        if not _is_planned(state, calibration_task(name, calibration))
    ]


def awaited_on(state: State) -> dict[str, str]:
    """The calibration that each component must find room for before it takes new demands."""
    calibrations = state.network.calibrations
    return {
        component: name
        for name in sorted(state.awaiting_room)
        for component in calibrations[name].components
    }


def _is_planned(state: State, task: Task) -> bool:
    booking = state.plan.bookings.get(task.id)
    return booking is not None and booking.task == task
