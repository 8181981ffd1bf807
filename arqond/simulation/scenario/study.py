"""A scenario with its network, read and checked, and the runs that it asks for."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

from arqond.demands.checks import MAX_INSTANCES, MAX_STREAM_INSTANCES
from arqond.files.calibrations import calibration_faults
from arqond.files.network import read_network
from arqond.model.network import Network
from arqond.model.settings import PolicyName, Settings
from arqond.model.time import first_whole_interval, to_us
from arqond.model.zones import epoch_us
from arqond.reading.toml import Document, Place
from arqond.simulation.scenario.catalogue import APPLICATIONS, DAY_S, YEAR_S
from arqond.simulation.scenario.tables import MAX_END_NODES, MAX_RUNS, Scenario, Shape, Sweep
from arqond.simulation.scenario.topology import certain_components
from arqond.wording import listed, nearest, quoted

MAX_INTERVALS = 1_000_000
MAX_FAILURES_A_COMPONENT = 10_000
FROM_FILE = "file"


@dataclass(frozen=True)
class Run:
    """All that tells one run of a study from another."""

    network: str
    """A shape's name, or `FROM_FILE`."""
    policy: PolicyName
    bonus: bool
    service_error: float
    failures_per_day: float
    seed: int


@dataclass(frozen=True)
class Study:
    """It holds no reference to a file, so it can go to a worker on another machine."""

    scenario: Scenario = field(default_factory=Scenario)
    network: Network | None = None

    def changed(self, **keys: object) -> "Study":
        """With these keys of the scenario replaced. They are not checked."""
        return replace(self, scenario=self.scenario.model_copy(update=keys))

    def swept(self, **keys: object) -> "Study":
        """With these keys of the sweep replaced, or `ValidationError`."""
        return self.changed(sweep=Sweep.model_validate(self.scenario.sweep.model_dump() | keys))

    def shapes(self) -> dict[str, Shape]:
        return {} if self.network else {s.name: s for s in self.scenario.random_network.shapes}

    def runs(self) -> list[Run]:
        """Seed by seed, so that a sweep that is cut short has every setting."""
        sweep = self.scenario.sweep
        seeds = range(sweep.seed, sweep.seed + sweep.seeds)
        settings = sweep.policy, sweep.bonus, sweep.service_error, sweep.failures_per_day
        return [
            Run(network, policy, bonus, service_error, failures_per_day, seed)
            for seed in seeds
            for network in list(self.shapes()) or [FROM_FILE]
            for policy, bonus, service_error, failures_per_day in product(*settings)
        ]

    def settings(self, run: Run) -> Settings:
        scheduling, zero = self.scenario.scheduling, self.scenario.zero
        return Settings(
            interval_us=to_us(scheduling.interval_s),
            offset=scheduling.offset,
            policy=run.policy,
            admission=scheduling.admission,
            bonus=run.bonus,
            max_attempts=scheduling.max_attempts,
            rate_margin=scheduling.rate_margin,
            yield_test=scheduling.yield_test,
            service_error=run.service_error,
            counter_offers=False,
            suspension_grace_us=to_us(scheduling.suspension_grace_s),
            reservation_horizon_us=to_us(YEAR_S),
            zero_us=epoch_us(zero) if zero else 0,
        )

    def counted_intervals(self) -> range:
        scenario, interval_us = self.scenario, to_us(self.scenario.scheduling.interval_s)
        first = first_whole_interval(to_us(scenario.warm_up_s), interval_us)
        return range(first, first + first_whole_interval(to_us(scenario.duration_s), interval_us))

    def horizon_s(self) -> float:
        """By then every demand that counts has expired."""
        longest_s = max(each.expiry_s for each in self.scenario.applications().values())
        return self.counted_intervals().stop * self.scenario.scheduling.interval_s + longest_s

    def faults(self) -> Iterator[tuple[Place, str]]:
        """What is wrong across tables. Each check counts on those before it."""
        yield from self._wrong_names()
        yield from self._wrong_load()
        yield from self._too_large()
        yield from self._wrong_timing()

    def _wrong_names(self) -> Iterator[tuple[Place, str]]:
        scenario = self.scenario
        for name in scenario.load.applications or ():
            if name not in (known := APPLICATIONS | scenario.application):
                yield ("load", "applications"), _unknown("application", name, known)
        networks = [self.network] if self.network else []
        networks += map(certain_components, self.shapes().values())
        for network in networks:
            names = dict.fromkeys(network.components())
            what = "component" if self.network else "component that every such network has"
            for index, failure in enumerate(scenario.failure):
                if failure.component not in names:
                    yield ("failure", index, "component"), _unknown(what, failure.component, names)
            pinned: dict[str, str] = {}
            for name, platform in scenario.platform.items():
                place = ("platform", name, "end_nodes")
                for node in platform.end_nodes:
                    if node not in network.end_nodes:
                        yield place, _unknown("end node", node, network.end_nodes)
                    if pinned.setdefault(node, name) != name:
                        yield place, f"{quoted(node)} has the platform {quoted(pinned[node])} too"
            weighted = any(platform.weight for platform in scenario.platform.values())
            if not weighted and len(pinned) < len(network.end_nodes):
                yield ("platform",), "some end nodes have no platform; give one a weight above 0"

    def _wrong_load(self) -> Iterator[tuple[Place, str]]:
        scenario = self.scenario
        applications, memory_s = scenario.applications().values(), scenario.longest_memory_s()
        if all(application.window_s > memory_s for application in applications):
            yield ("platform",), f"every window_s is above the longest memory_s, {memory_s:g}"
        for name, application in scenario.applications().items():
            loaded = scenario.load.applied_to(application)
            most = MAX_STREAM_INSTANCES if loaded.stream else MAX_INSTANCES
            if (loaded.instances or 0) > most:
                is_own = (application.instances or 0) > most
                yield (
                    ("application", name, "instances") if is_own else ("load", "scale"),
                    f"a demand may have at most {MAX_INSTANCES:,} instances, and a stream "
                    f"{MAX_STREAM_INSTANCES:,}",
                )

    def _too_large(self) -> Iterator[tuple[Place, str]]:
        scenario, sweep = self.scenario, self.scenario.sweep
        if self.network and len(self.network.end_nodes) > MAX_END_NODES:
            yield ("network",), f"a simulated network may have {MAX_END_NODES:,} end nodes"
        if (intervals := self.horizon_s() / scenario.scheduling.interval_s) > MAX_INTERVALS:
            yield (
                ("duration_s",),
                f"warm-up, duration and the longest expiry come to {intervals:,.0f} intervals; "
                f"the limit is {MAX_INTERVALS:,}",
            )
        if max(sweep.failures_per_day) * self.horizon_s() / DAY_S > MAX_FAILURES_A_COMPONENT:
            limit = f"a component may fail {MAX_FAILURES_A_COMPONENT:,} times in a run"
            yield ("sweep", "failures_per_day"), limit
        settings = len(sweep.policy) * len(sweep.bonus) * len(sweep.service_error)
        settings *= len(sweep.failures_per_day) * max(len(self.shapes()), 1)
        if (runs := sweep.seeds * settings) > MAX_RUNS:
            yield ("sweep",), f"the sweep has {runs:,} runs; the limit is {MAX_RUNS:,}"

    def _wrong_timing(self) -> Iterator[tuple[Place, str]]:
        scenario, interval = self.scenario, ("scheduling", "interval_s")
        soonest_s, latest_s = scenario.scheduling.first_served_s()
        for name, application in scenario.applications().items():
            if application.expiry_s <= soonest_s:
                yield (
                    ("application", name, "expiry_s") if name in scenario.application else interval,
                    f"{quoted(name)} has expiry_s = {application.expiry_s:.10g}, too short to be "
                    f"served with interval_s = {scenario.scheduling.interval_s:g}; raise expiry_s "
                    f"to {latest_s:.10g} or more, or lower interval_s",
                )
            if application.expiry_s - application.start_s <= scenario.scheduling.interval_s:
                yield (
                    ("application", name, "start_s"),
                    f"{quoted(name)} has start_s = {application.start_s:.10g} and expiry_s = "
                    f"{application.expiry_s:.10g}; both count from its submission, and the expiry "
                    f"must come more than interval_s = {scenario.scheduling.interval_s:g} later",
                )
        if self.network:
            for cause in calibration_faults(self.network, to_us(scenario.scheduling.interval_s)):
                yield ("network",), cause


def read_study(path: str | Path) -> Study:
    """A valid study, or `FileError`."""
    document = Document(path)
    if not document.data:
        raise document.error((), "is empty; to run the built-in scenario, name no file")
    if {"egi", "end_node"} & document.data.keys():
        raise document.error((), 'is a network; name it in a scenario, as network = "FILE"')
    scenario = document.as_model(Scenario)
    if scenario.network and "random_network" in scenario.model_fields_set:
        raise document.error(("random_network",), "give network or [random_network], not both")
    study = Study(scenario, read_network(scenario.network) if scenario.network else None)
    for place, cause in study.faults():
        raise document.error(place, cause)
    return study


def _unknown(what: str, name: str, known: Collection[str]) -> str:
    near = nearest(name, known)
    hint = f"did you mean {near}?" if near else f"there are {listed(list(known))}"
    return f"{quoted(name)} is no {what}; {hint}"
