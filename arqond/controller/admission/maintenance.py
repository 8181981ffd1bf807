"""New maintenance, and the demands that must step around it."""

from dataclasses import dataclass, replace

from arqond.controller.admission.cases import STORAGE_FAILED
from arqond.controller.admission.displacement import (
    booked_over,
    displace,
    displaced_by,
    stepping_aside,
)
from arqond.controller.events import Answered
from arqond.controller.state import State
from arqond.controller.upkeep import Upkeep
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult, MakeWay
from arqond.model.maintenance import Maintenance
from arqond.model.reason import Code, Reason
from arqond.model.spans import FOREVER
from arqond.scheduler.rules import meets_maintenance
from arqond.wording import quoted

MAX_ADDED = 1000
_CAUSE = Reason(Code.MAINTENANCE, "maintenance has been planned on its path")


@dataclass(frozen=True)
class FileMaintenance:
    """It is in force from the reload on, whatever becomes of the demands."""

    def prepare(self, state: State, now_us: int) -> MakeWay | None:
        return subject if (subject := _make_way(state, state.upkeep)).others else None

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        displace(state, result, _CAUSE, now_us)
        return result.status is Status.ACCEPTED


@dataclass(frozen=True, eq=False)
class NewMaintenance:
    """An operator's. It takes effect together with the revisions, unless it is a `preview`."""

    ticket: int
    name: str
    maintenance: Maintenance
    preview: bool

    def prepare(self, state: State, now_us: int) -> MakeWay | Reason:
        if not state.storage_ok:
            return Reason(Code.STORAGE_FAILED, STORAGE_FAILED.replace("demand", "maintenance"))
        added = self._others(state, now_us)
        # A request whose answer was lost may come again.
        is_taken = added.get(self.name, self.maintenance) != self.maintenance
        if is_taken or self.name in state.network.maintenance:
            message = f"there is maintenance named {quoted(self.name)} already; choose another name"
            return Reason(Code.BAD_MAINTENANCE, message)
        if len(added) >= MAX_ADDED:
            return Reason(
                Code.BAD_MAINTENANCE,
                f"operators may add at most {MAX_ADDED:,} maintenance entries; remove some",
            )
        added[self.name] = self.maintenance
        return _make_way(state, Upkeep(state.network, added, state.settings))

    def conclude(self, state: State, result: AdmissionResult, now_us: int) -> bool:
        displaced = displaced_by(state, result)
        if takes_effect := result.status is Status.ACCEPTED and not self.preview:
            added = self._others(state, now_us) | {self.name: self.maintenance}
            state.network_manager.maintenance = added
            state.renew_upkeep()
            displace(state, result, _CAUSE, now_us)
        state.events.append(Answered(self.ticket, result, displaced))
        return takes_effect

    def _others(self, state: State, now_us: int) -> dict[str, Maintenance]:
        """Without those that have been over for as long as ended demands are kept."""
        since_us = state.settings.zero_us + now_us - state.settings.keep_ended_us
        return {
            name: each
            for name, each in state.network_manager.maintenance.items()
            if each.repeat or each.start_us + each.duration_us > since_us
        }


def _make_way(state: State, upkeep: Upkeep) -> MakeWay:
    components = {name for each in upkeep.maintenance for name in each.components}
    records = booked_over(state, components, (state.open_interval, FOREVER))
    proposals = (stepping_aside(state, each) for each in records if _is_hit(state, upkeep, each))
    return MakeWay(
        None,
        tuple(
            replace(each, outages=upkeep.outages_on(n for route in each.routes for n in route.path))
            for each in proposals
        ),
    )


def _is_hit(state: State, upkeep: Upkeep, record: Record) -> bool:
    """One that is suspended has no attempts, and is revised before it has any."""
    assert record.agreement
    task, is_accepted = record.agreement.task, record.status is Status.ACCEPTED
    return is_accepted and meets_maintenance(
        task, upkeep.outages_on(task.path), state.open_interval
    )
