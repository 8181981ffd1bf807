"""Where a whole revision does not fit: the room that yields most, and what that room assures."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from arqond.demands.need import MIN_ATTEMPT_US, Size
from arqond.demands.sizing import assured_instances, size_of
from arqond.jobs.admission.desk import ROUTES_PAUSED, Desk, agreement_of, need_of
from arqond.jobs.admission.pauses import paused_below
from arqond.jobs.admission.stand_ins import stand_ins
from arqond.model.channels import channel_key
from arqond.model.jobs import Fallback, Proposal
from arqond.model.network import Route
from arqond.model.task import Agreement, Task

_HALVINGS = 6
_PACKING = 0.95
"""Of the free time, since not every gap can be used."""


class _Option(NamedTuple):
    packets: float
    """To expect of all its minimal attempts."""
    task: Task
    route: Route
    size: Size


def rationed(desk: Desk, proposal: Proposal, fallback: Fallback) -> Fallback | None:
    """If a whole revision would crowd out others that must move too: for its part of the room.

    Otherwise the first to move would take all of a twin, and the rest would not run at all.
    """
    if not fallback.crowd_us:
        return None
    old, frames = fallback.agreement, desk.frames(replace(proposal, routes=fallback.routes))
    counted, free_us = set(old.task.path), 0
    for route, frame in frames.items():
        names = set(route.path).difference(old.task.path)
        if names and counted.isdisjoint(names):
            counted |= names
            free_us += min(_free_us(desk, proposal, name, frame) for name in names)
    part_us = int(_PACKING * free_us * old.task.busy_us / (old.task.busy_us + fallback.crowd_us))
    if min((each.busy_us for each in desk.candidates(proposal, frames)), default=0) <= part_us:
        return None
    return replace(fallback, most_us=part_us)


def _free_us(desk: Desk, proposal: Proposal, component: str, frame: Task) -> int:
    spans, interval_us = desk.calendar.spans_of(frame), desk.settings.interval_us
    channels = (channel_key(component, n) for n in range(proposal.channels.get(component, 1)))
    return sum(interval_us - desk.calendar.peak_us(channel, spans) for channel in channels)


def fall_back(desk: Desk, proposal: Proposal, fallback: Fallback) -> Agreement | None:
    """Its `instances` are those that its attempts do assure, and may be none."""
    best = None
    ceilings = sorted(_ceilings(desk, proposal, fallback), key=lambda each: -each.packets)
    for ceiling in ceilings[:ROUTES_PAUSED]:
        to_beat = best.packets if best else fallback.least_packets
        best = _most_that_fits(desk, proposal, ceiling, to_beat) or best
    if not (best and desk.planner.admit([best.task])):
        return None
    need = need_of(proposal, best.task.served_intervals)
    sized_as = stand_ins(proposal.routes).get(best.route, best.route)
    instances = assured_instances(desk.policy, need, sized_as, desk.settings, best.size)
    return replace(agreement_of(proposal, best.task, best.route, best.size), instances=instances)


def _ceilings(desk: Desk, proposal: Proposal, fallback: Fallback) -> Iterator[_Option]:
    """The most that it may take of each route, with and without pauses where that is full."""
    old, frames = fallback.agreement, desk.frames(replace(proposal, routes=fallback.routes))
    whole = desk.candidates(proposal, frames) if fallback.may_grow else {}
    for route, frame in frames.items():
        attempt_us = old.task.attempt_us - old.route.setup_us + route.setup_us
        as_it_is = replace(frame, attempt_us=attempt_us, allocation=old.task.allocation)
        wanted = (it for it in whole if it.path == route.path and not desk.over_limit(it, proposal))
        task = min(wanted, key=lambda each: each.busy_us, default=None)
        if not task:
            task = _cut_to(as_it_is, route, min(old.task.busy_us, fallback.most_us))
            # A longer set-up can make one attempt outlast all that it had. A share may not.
            if proposal.demand.share and task.busy_us > old.task.busy_us:
                continue
        yield _option(desk, proposal, task, route)
        if desk.policy.keeps_a_calendar:
            span = task.first_interval, task.last_interval
            loads = [desk.calendar.load(channel, span) for channel in task.resources]
            room = desk.room(proposal, route, loads)
            paused = paused_below(task, room, min(task.busy_us, max(int(room.values[0]), 1)))
            # Its old room is not given up for a turn that comes only later.
            if paused and paused != task and paused.first_interval == task.first_interval:
                yield _option(desk, proposal, paused, route)


def _most_that_fits(
    desk: Desk, proposal: Proposal, ceiling: _Option, to_beat: float
) -> _Option | None:
    if ceiling.packets <= to_beat:
        return None
    task, route = ceiling.task, ceiling.route
    enough_us, too_much_us = int(task.busy_us * to_beat / ceiling.packets), task.busy_us
    if not _fits(desk, proposal, _cut_to(task, route, enough_us)):
        return None
    if _fits(desk, proposal, task):
        return ceiling
    for _ in range(_HALVINGS):
        middle_us = (enough_us + too_much_us) // 2
        if _fits(desk, proposal, _cut_to(task, route, middle_us)):
            enough_us = middle_us
        else:
            too_much_us = middle_us
    found = _option(desk, proposal, _cut_to(task, route, enough_us), route)
    return found if found.packets > to_beat else None


def _cut_to(task: Task, route: Route, busy_us: int) -> Task:
    """Fewer attempts, and then shorter ones, but none that would be mostly set-up."""
    shortest_us = min(task.attempt_us, max(2 * route.setup_us, MIN_ATTEMPT_US))
    busy_us = max(busy_us, shortest_us)
    attempt_us = max(busy_us // -(-busy_us // task.attempt_us), shortest_us)
    return replace(task, attempt_us=attempt_us, allocation=busy_us // attempt_us)


def _fits(desk: Desk, proposal: Proposal, task: Task) -> bool:
    return desk.allows(task, proposal) and desk.planner.fits([task])


def _option(desk: Desk, proposal: Proposal, task: Task, route: Route) -> _Option:
    need, sized_as = need_of(proposal, task.served_intervals), stand_ins(proposal.routes)
    size = size_of(
        need, sized_as.get(route, route), desk.settings, task.attempt_us, task.allocation
    )
    each = size.probability if size.mean_packets is None else size.mean_packets
    return _Option(each * task.allocation * task.served_intervals, task, route, size)
