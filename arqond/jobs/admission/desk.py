"""A policy's sizing and planner, and the limits that hold whatever the policy."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain, zip_longest

from arqond.demands.need import Need, Size
from arqond.demands.sizing import sizes
from arqond.demands.streams import SPLITS
from arqond.demands.yields.curve import steepness_of
from arqond.jobs.admission.pauses import least_kept, paused_below, pauses_for
from arqond.jobs.admission.stand_ins import stand_ins
from arqond.model.channels import channel_key
from arqond.model.jobs import Limit, PlanSetup, Proposal
from arqond.model.network import Route
from arqond.model.repeats import Rule
from arqond.model.spans import Span, between, clipped, merged, overlap
from arqond.model.task import Agreement, Task
from arqond.policies import POLICIES
from arqond.scheduler.profile import Profile, aligned

ROUTES_PAUSED = 8
"""Of a demand's routes, so many are tried with pauses."""

Frames = Mapping[Route, Task]
"""For each route, a task that has its intervals and channels but no size yet."""
Candidates = dict[Task, tuple[Route, Size]]
"""Each task that would serve a demand, with its route and size."""


class Desk:
    """The booking that a proposal would replace must be out of the calendar."""

    def __init__(self, setup: PlanSetup) -> None:
        self.settings, self.policy = setup.settings, POLICIES[setup.settings.policy]
        self.planner = self.policy.planner(setup.settings.interval_us, setup.partition)
        self.calendar = self.planner.calendar

    def admit(self, proposal: Proposal) -> Agreement | None:
        for candidates in chain.from_iterable(self._rounds(proposal)):
            if isinstance(task := self.planner.admit([*candidates]), Task):
                return agreement_of(proposal, task, *candidates[task])
        return None

    def fits(self, proposal: Proposal, may_pause: bool = True) -> bool:
        """True means that `admit` would succeed; False may be a quick guess."""
        rounds = self._rounds(proposal)
        if any(self.planner.fits([*candidates]) for candidates in next(rounds)):
            return True
        paused = next(chain.from_iterable(rounds), None) if may_pause else None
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
        trimmed = frame.trimmed()
        return self._on_channels(proposal, trimmed) if trimmed and proposal.channels else trimmed

    def candidates(
        self,
        proposal: Proposal,
        frames: Frames,
        capped: bool = True,
        splits: tuple[int, ...] = (1,),
    ) -> Candidates:
        most, sized_as = self.settings.max_attempts, stand_ins(proposal.routes)
        spare = cache(lambda spans: max(most - self.calendar.peak_attempts(spans), 0))
        return {
            replace(frame, attempt_us=size.attempt_us, allocation=size.allocation): (route, size)
            for route, frame in frames.items()
            for size in sizes(
                self.policy,
                need_of(proposal, frame.served_intervals, splits),
                sized_as.get(route, route),
                self.settings,
                spare(frame.held) if capped else most,
            )
        }

    def allows(self, task: Task, proposal: Proposal) -> bool:
        """Whether a task that was not sized here keeps to the limits, and the cap on attempts."""
        attempts = self.calendar.peak_attempts(self.calendar.spans_of(task)) + task.allocation
        return attempts <= self.settings.max_attempts and not self.over_limit(task, proposal)

    def over_limit(self, task: Task, proposal: Proposal) -> tuple[Limit, str, int] | None:
        """The first limit that the task would pass, where, and how much of it is left."""
        calendar = self.calendar
        for limit in proposal.limits if task.allocation else ():
            spans = calendar.spans_of(task)
            for name in task.path[1:-1]:
                count = proposal.channels.get(name, 1)
                if count > 1 or calendar.peak_us(name, spans) + task.busy_us > limit.busy_us:
                    loads = (calendar.load_from(limit.sources, name, span) for span in spans)
                    used_us = max((int(each.values.max()) for each in loads), default=0)
                    if task.busy_us > (left_us := count * limit.busy_us - used_us):
                        return limit, name, max(left_us, 0)
        return None

    def room(self, proposal: Proposal, route: Route, loads: Sequence[Profile]) -> Profile:
        """The busy time that the demand could have on a route whose channels have these loads."""
        loads, span = list(loads), loads[0].span
        ceilings_us = [[self.settings.interval_us]] * len(loads)
        for limit in proposal.limits:
            for name in route.path[1:-1]:
                loads.append(self.calendar.load_from(limit.sources, name, span))
                ceilings_us.append([proposal.channels.get(name, 1) * limit.busy_us])
        edges, loads_us = aligned(loads)
        return Profile(edges, (ceilings_us - loads_us).min(axis=0))

    def _on_channels(self, proposal: Proposal, frame: Task) -> Task:
        """The emptiest of each component, which leaves it the most bonus time too."""
        calendar, spans = self.calendar, self.calendar.spans_of(frame)

        def crowding(name: str, number: int) -> tuple[float, int]:
            channel = channel_key(name, number)
            free_us = self.settings.interval_us - calendar.peak_us(channel, spans)
            rivals = max((calendar.peak_tasks(channel, span) for span in spans), default=0)
            # A share of 0 needs no room, but has to take turns with all that are there.
            return -free_us / (rivals + 1 if proposal.demand.share == 0 else 1), rivals

        numbers = [
            min(range(count), key=partial(crowding, name)) if count > 1 else 0
            for name, count in ((name, proposal.channels.get(name, 1)) for name in frame.path)
        ]
        return replace(frame, channels=tuple((n,) for n in numbers)) if any(numbers) else frame

    def _rounds(self, proposal: Proposal) -> Iterator[Iterator[Candidates]]:
        """The whole window, and then parts of it."""
        frames = self.frames(proposal)
        whole = self.candidates(proposal, frames)
        yield self._tries(proposal, frames, whole)
        if not self.policy.keeps_a_calendar:
            return
        whole = whole or self.candidates(proposal, frames, capped=False)
        routes = list(dict.fromkeys(route for route, _ in whole.values()))[:ROUTES_PAUSED]
        kept = least_kept(proposal, self.settings)
        options: list[Iterable[Task | None]] = []
        for route in routes:
            frame = frames[route]
            busy_us = min(task.busy_us for task in whole if task.path == route.path)
            span = frame.first_interval, frame.last_interval
            loads = [self.calendar.load(channel, span) for channel in frame.resources]
            room = self.room(proposal, route, loads)
            if proposal.demand.share is None:
                crowd = max(self.calendar.peak_tasks(channel, span) for channel in frame.resources)
                options.append(pauses_for(frame, room, busy_us, crowd, kept))
            else:
                owed = between([*proposal.may_pause_in, *frame.pauses], *span)
                is_allowed = not overlap(room.where(room.values < busy_us), owed)
                options.append([paused_below(frame, room, busy_us) if is_allowed else None])
        for paused in zip_longest(*options):
            frames = {route: each for route, each in zip(routes, paused, strict=True) if each}
            yield self._tries(proposal, frames, self.candidates(proposal, frames))

    def _tries(self, proposal: Proposal, frames: Frames, best: Candidates) -> Iterator[Candidates]:
        """The best sizes, and then for a stream ever shorter attempts. None is empty."""
        if not (allowed := self._within_limits(proposal, best)):
            return
        yield allowed
        if proposal.demand.stream:
            # Shorter attempts take no less time, so they help only where the time is there.
            roomy = {at: frames[at] for task, (at, _) in allowed.items() if self._has_time(task)}
            for splits in SPLITS:
                shorter = self.candidates(proposal, roomy, splits=splits)
                if allowed := self._within_limits(proposal, shorter):
                    yield allowed

    def _has_time(self, task: Task) -> bool:
        spans = self.calendar.spans_of(task)
        load_us = max(self.calendar.peak_us(channel, spans) for channel in task.resources)
        return load_us + task.busy_us <= self.settings.interval_us

    def _within_limits(self, proposal: Proposal, candidates: Candidates) -> Candidates:
        return {
            task: its for task, its in candidates.items() if not self.over_limit(task, proposal)
        }


def agreement_of(proposal: Proposal, task: Task, route: Route, size: Size) -> Agreement:
    sized_as = stand_ins(proposal.routes).get(route, route)
    return Agreement(
        proposal.demand,
        proposal.revision,
        task,
        route,
        size.probability,
        proposal.instances,
        proposal.service_error,
        size.mean_packets,
        size.peak_packet_rate_hz,
        steepness_of(proposal.demand, sized_as, size.probability),
    )


def need_of(proposal: Proposal, intervals: int, splits: tuple[int, ...] = (1,)) -> Need:
    demand = proposal.demand
    packets = demand.pairs, demand.window_us, demand.minsep_us, proposal.instances
    return Need(*packets, intervals, proposal.service_error, demand.stream, demand.share, splits)
