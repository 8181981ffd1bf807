"""A policy's sizing and planner, and the limits that hold whatever the policy."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import zip_longest

from arqond.demands.sizing import Need, sizes
from arqond.jobs.admission.pauses import pauses_for
from arqond.model.jobs import Limit, PlanSetup, Proposal
from arqond.model.network import Route
from arqond.model.repeats import Rule
from arqond.model.spans import Span, clipped, merged, overlap
from arqond.model.task import Agreement, Task
from arqond.policies import POLICIES
from arqond.scheduler.profile import Profile, aligned

ROUTES_PAUSED = 8
"""Of a demand's routes, so many are tried with pauses."""

Frames = Mapping[Route, Task]
"""For each route, a task that has its intervals but no size yet."""
Candidates = dict[Task, tuple[Route, float]]
"""Each task that would serve a demand, with its route and packet probability."""


class Desk:
    """The booking that a proposal would replace must be out of the calendar."""

    def __init__(self, setup: PlanSetup) -> None:
        self.settings, self.policy = setup.settings, POLICIES[setup.settings.policy]
        self.planner = self.policy.planner(setup.settings.interval_us, setup.partition)
        self.calendar = self.planner.calendar

    def admit(self, proposal: Proposal) -> Agreement | None:
        for candidates in self._rounds(proposal):
            if candidates and isinstance(task := self.planner.admit([*candidates]), Task):
                route, probability = candidates[task]
                terms = proposal.instances, proposal.service_error
                return Agreement(
                    proposal.demand, proposal.revision, task, route, probability, *terms
                )
        return None

    def fits(self, proposal: Proposal, may_pause: bool = True) -> bool:
        """True means that `admit` would succeed; False may be a quick guess."""
        rounds = self._rounds(proposal)
        if (whole := next(rounds)) and self.planner.fits([*whole]):
            return True
        paused = next(filter(None, rounds), None) if may_pause else None
        return paused is not None and self.planner.fits([*paused])

    def frames(self, proposal: Proposal) -> dict[Route, Task]:
        frames = ((route, self.frame(proposal, route)) for route in proposal.routes)
        return {route: frame for route, frame in frames if frame}

    def frame(self, proposal: Proposal, route: Route) -> Task | None:
        """The proposal's window, less the maintenance and the long calibrations on the route."""
        window = first, last = proposal.first_interval, proposal.last_interval
        pauses: list[Span] = []
        skips: list[Rule] = [
            each.runs
            for each in self.calendar.long_calibrations(route.path)
            if each.runs and overlap(each.held, [window])
        ]
        for outage in (each for name in route.path for each in proposal.outages.get(name, ())):
            if outage.maintenance.repeat:
                skips.append(outage)
            else:
                pauses += outage.spans(first, last)
        frame = Task(proposal.id, route.path, 0, proposal.demand.minsep_us, 0, first, last)
        if pauses or skips:
            gaps = clipped(merged(pauses), first, last)
            frame = replace(frame, pauses=gaps, skips=tuple(dict.fromkeys(skips)))
        return frame.trimmed()

    def candidates(self, proposal: Proposal, frames: Frames, capped: bool = True) -> Candidates:
        most = self.settings.max_attempts
        spare = cache(lambda spans: max(most - self.calendar.peak_attempts(spans), 0))
        return {
            replace(frame, attempt_us=size.attempt_us, allocation=size.allocation): (
                route,
                size.probability,
            )
            for route, frame in frames.items()
            for size in sizes(
                self.policy,
                need_of(proposal, frame.served_intervals),
                route,
                self.settings,
                spare(frame.held) if capped else most,
            )
        }

    def over_limit(self, task: Task, limits: Iterable[Limit]) -> tuple[Limit, str, int] | None:
        """The first limit that the task would pass, where, and how much of it is left."""
        spans = self.calendar.spans_of(task)
        for limit in limits:
            for name in task.path[1:-1]:
                if self.calendar.peak_us(name, spans) + task.busy_us > limit.busy_us:
                    loads = (self.calendar.load(name, span, limit.sources) for span in spans)
                    left_us = limit.busy_us - max(
                        (int(each.values.max()) for each in loads), default=0
                    )
                    if task.busy_us > left_us:
                        return limit, name, max(left_us, 0)
        return None

    def room(self, proposal: Proposal, route: Route, span: Span) -> Profile:
        """The busy time that the demand could have on the whole route."""
        loads = [self.calendar.load(name, span) for name in route.path]
        ceilings_us = [[self.settings.interval_us]] * len(loads)
        for limit in proposal.limits:
            loads += [self.calendar.load(name, span, limit.sources) for name in route.path[1:-1]]
            ceilings_us += [[limit.busy_us]] * (len(route.path) - 2)
        edges, loads_us = aligned(loads)
        return Profile(edges, (ceilings_us - loads_us).min(axis=0))

    def _rounds(self, proposal: Proposal) -> Iterator[Candidates]:
        """The whole window, and then parts of it."""
        frames = self.frames(proposal)
        whole = self.candidates(proposal, frames)
        yield self._within_limits(proposal, whole)
        if not self.policy.keeps_a_calendar:
            return
        whole = whole or self.candidates(proposal, frames, capped=False)
        routes = list(dict.fromkeys(route for route, _ in whole.values()))[:ROUTES_PAUSED]
        options = []
        for route in routes:
            frame = frames[route]
            busy_us = min(task.busy_us for task in whole if task.path == route.path)
            span = frame.first_interval, frame.last_interval
            crowd = max(self.calendar.peak_tasks(name, span) for name in route.path)
            options.append(pauses_for(frame, self.room(proposal, route, span), busy_us, crowd))
        for paused in zip_longest(*options):
            frames = {route: each for route, each in zip(routes, paused, strict=True) if each}
            yield self._within_limits(proposal, self.candidates(proposal, frames))

    def _within_limits(self, proposal: Proposal, candidates: Candidates) -> Candidates:
        limits = proposal.limits
        return {task: its for task, its in candidates.items() if not self.over_limit(task, limits)}


def need_of(proposal: Proposal, intervals: int) -> Need:
    demand = proposal.demand
    terms = proposal.instances, intervals, proposal.service_error
    return Need(demand.pairs, demand.window_us, demand.minsep_us, *terms)
