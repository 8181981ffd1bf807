"""What can be read of the core. Nothing that is handed out here can change it."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType

from arqond.controller.admission.calibrations import calibration_faults
from arqond.controller.admission.intake import Intake
from arqond.controller.agenda import Agenda
from arqond.controller.intervals import Counts, Intervals
from arqond.controller.state import State
from arqond.controller.yields.explanation import explain
from arqond.controller.yields.served import ServedLog
from arqond.demands.record import Record
from arqond.model.channels import channel_key, component_of
from arqond.model.jobs import ScheduleResult
from arqond.model.network import Network, Path, Route
from arqond.model.reason import Refusal
from arqond.model.runners import Runner
from arqond.model.settings import Settings
from arqond.network.registry import Registration
from arqond.network.routing import check_ends

ENDED_SHOWN = 100


@dataclass(frozen=True)
class Overview:
    """One moment, for the status, the metrics and the page. Any thread may read it."""

    now_us: int
    started_us: int
    settings: Settings
    network: Network
    current_interval: int
    open_interval: int
    faults: Mapping[str, str]
    """Why, for each component that is not up."""
    known_peers: Set[str]
    """Those that have ever registered."""
    programs: tuple[Runner, ...]
    """Those that have joined beside an end node's main one."""
    drained: Set[str]
    all_drained: bool
    in_maintenance: Mapping[str, str]
    """Its name, by component. These have no faults."""
    busy_us: Mapping[str, int]
    """By component, in the open interval: the mean over its channels in use."""
    channels: Mapping[str, int]
    """How many are in use, for the components that have more than one."""
    calibration_faults: Mapping[str, str]
    at_risk: int
    low_yield: tuple[Path, ...]
    """The paths believed to be slower than their links say, since they yielded too little."""
    demands: Mapping[str, int]
    """How many in the ledger have each status."""
    waiting: int
    live: tuple[Record, ...]
    ended: list[Record]
    """The last few to end, from the very last."""
    published: Mapping[int, ScheduleResult]
    counts: Counts
    safe_downtime_us: int
    advancing: bool
    storage_ok: bool

    @property
    def low_yield_paths(self) -> int:
        return len(self.low_yield)

    @property
    def why_unhealthy(self) -> str | None:
        return None if self.advancing else "schedules are not being published"

    @property
    def why_unready(self) -> str | None:
        return self.why_unhealthy or (None if self.storage_ok else "the state cannot be written")


class View:
    """It follows the core, so it is for the core's own thread."""

    def __init__(
        self, state: State, intake: Intake, intervals: Intervals, log: ServedLog, now_us: int
    ) -> None:
        self._state, self._intake, self._intervals = state, intake, intervals
        self._manager, self._started_us = state.network_manager, now_us
        self.records: Mapping[int, Record] = state.ledger.records
        self.live: Mapping[int, Record] = MappingProxyType(state.ledger.live)
        self.peers: Mapping[str, Registration] = MappingProxyType(self._manager.peers)
        self.programs: Mapping[Runner, Registration] = MappingProxyType(self._manager.programs)
        self.find = state.ledger.find
        self.listed = state.ledger.listed
        self.heard_by = state.ledger.heard_by
        self.missed_by = state.ledger.missed_by
        self.ended_but_scheduled = state.schedules.ended_on
        self.own_tasks = state.schedules.own_tasks
        self.directory = self._manager.directory
        self.fault_of = self._manager.fault_of
        self.lacks = self._manager.lacks
        self.agenda = Agenda(state)
        self.explain = partial(explain, state, log)

    @property
    def settings(self) -> Settings:
        return self._state.settings

    @property
    def network(self) -> Network:
        return self._state.network

    @property
    def open_interval(self) -> int:
        return self._state.open_interval

    @property
    def published(self) -> dict[int, ScheduleResult]:
        return {k: each.result for k, each in self._state.schedules.published.items()}

    def capabilities(self, source: str, destination: str) -> tuple[int, tuple[Route, ...]]:
        """The pair's routes, after their version."""
        if reason := check_ends(self._manager, source, destination):
            raise Refusal(reason.code, reason.message)
        return self._manager.version(source, destination), self._manager.routes(source, destination)

    def link(self, name: str) -> tuple[float, float] | None:
        """The rate and fidelity that an EGI or backbone is believed to have."""
        return (link.rate_hz, link.fidelity) if (link := self._manager.beliefs.link(name)) else None

    def schedule_of(self, interval: int) -> ScheduleResult | None:
        publication = self._state.schedules.published.get(interval)
        return publication.result if publication else None

    def overview(self, now_us: int) -> Overview:
        state, manager, ledger = self._state, self._manager, self._state.ledger
        current = state.interval_at(now_us)
        down = set(state.network.components()) - manager.health.up
        served_until = state.schedules.served_until(current, manager.excused.keys())
        channels = state.channels_in_use(state.network.channels)
        return Overview(
            now_us=now_us,
            started_us=self._started_us,
            settings=state.settings,
            network=state.network,
            current_interval=current,
            open_interval=state.open_interval,
            faults={name: fault for name in down if (fault := self.fault_of(name))},
            known_peers=frozenset(manager.peers),
            programs=tuple(manager.programs),
            drained=frozenset(manager.drained),
            all_drained=manager.all_drained,
            in_maintenance=manager.excused,
            busy_us=_mean_busy_us(state, channels),
            channels=channels,
            calibration_faults=calibration_faults(state),
            at_risk=sum(ledger.live[id].is_at_risk for id in state.doubtful),
            low_yield=tuple(filter(manager.beliefs.is_capped, manager.beliefs.yield_caps)),
            demands={status.value: count for status, count in ledger.counts().items()},
            waiting=len(self._intake),
            live=tuple(ledger.live.values()),
            ended=ledger.last_ended(ENDED_SHOWN),
            published=self.published,
            counts=self._intervals.counts,
            safe_downtime_us=served_until * state.settings.interval_us - now_us,
            advancing=self._intervals.are_advancing(now_us),
            storage_ok=state.storage_ok,
        )


def _mean_busy_us(state: State, channels: Mapping[str, int]) -> Mapping[str, int]:
    busy_us = state.calendar.busy_us(state.open_interval)
    for name, count in channels.items():
        busy_us[name] = sum(busy_us[channel_key(name, number)] for number in range(count)) // count
    return {name: busy_us[name] for name in busy_us if component_of(name) == name}
