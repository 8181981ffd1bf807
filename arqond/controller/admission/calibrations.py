"""Calibration time: planned like a task, and ahead of any new demand."""

from dataclasses import dataclass

from arqond.controller.events import CalibrationUnplanned
from arqond.controller.state import State
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult
from arqond.model.task import Task


@dataclass(frozen=True)
class CalibrationTime:
    """A case for admission. Until an edited calibration fits, its old booking stands."""

    name: str

    def prepare(self, state: State, now_us: int) -> Task | None:
        task = state.network_manager.calibration_tasks.get(self.name)
        return task if task and state.plan.task(task.id) != task else None

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        state.awaiting_room.discard(self.name)
        # One that failed would wait for ever, and so holds nothing up.
        if result.status is Status.REJECTED:
            state.awaiting_room.add(self.name)
        if result.status is not Status.ACCEPTED:
            state.events.append(CalibrationUnplanned(self.name, result.reason))
        return result.status is Status.ACCEPTED


def unplanned(state: State) -> list[str]:
    tasks = state.network_manager.calibration_tasks
    return [name for name, task in tasks.items() if state.plan.task(task.id) != task]


def awaited_on(state: State) -> dict[str, str]:
    """The calibration that each component must find room for before it takes new demands."""
    calibrations = state.network.calibrations
    return {
        component: name
        for name in sorted(state.awaiting_room)
        for component in calibrations[name].components
    }
