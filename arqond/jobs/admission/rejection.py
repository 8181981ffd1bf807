"""The answer to a demand that does not fit: what is in its way, when, and what would do."""

from collections.abc import Sequence
from dataclasses import replace

from arqond.jobs.admission.advice import counter_offers, explain_failure, with_stream_hint
from arqond.jobs.admission.desk import Desk
from arqond.jobs.admission.windows import earliest_windows, on_an_idle_network
from arqond.model.channels import component_of
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult, Proposal
from arqond.model.reason import Code, Reason
from arqond.model.spans import FOREVER, Span
from arqond.model.task import Task
from arqond.model.time import utc_text

NAMED = 8
"""Of the demands in the way."""


def turn_down(desk: Desk, proposal: Proposal) -> AdmissionResult:
    frames = desk.frames(proposal)
    if tasks := list(desk.candidates(proposal, frames)):
        if allowed := [task for task in tasks if not desk.over_limit(task, proposal)]:
            reason, way_out = (
                _no_room(desk, proposal, allowed),
                "try again when other demands have ended",
            )
        else:
            reason, way_out = _share_exceeded(desk, proposal, tasks), "end another demand"
    elif tasks := list(desk.candidates(proposal, frames, capped=False)):
        reason, way_out = _too_many_attempts(desk, tasks), "ask the operator to raise max_attempts"
    elif proposal.outages and (tasks := on_an_idle_network(desk, proposal)):
        reason, way_out = _maintenance(desk, proposal, tasks[0]), "start later"
    else:
        reason = with_stream_hint(desk, proposal, explain_failure(desk, proposal))
        return AdmissionResult(Status.FAILED, reason=reason)
    if proposal.offers:
        anew, settings = proposal.submitted_anew(), desk.settings
        reason = replace(reason, offers=counter_offers(desk, anew))
        latest = desk.calendar.since - 1 + settings.reservation_horizon_us // settings.interval_us
        for first, last in earliest_windows(desk, anew, latest, most=1):
            start_us, expiry_us = first * settings.interval_us, (last + 1) * settings.interval_us
            reason = replace(reason, earliest_start_us=start_us, earliest_expiry_us=expiry_us)
            way_out = f"book from {_text(desk, first)} to {_text(desk, last + 1)}"
    less = "a smaller share" if proposal.demand.share else "a later expiry or fewer packets"
    reason = replace(reason, message=f"{reason.message}; ask for {less}, or {way_out}")
    if proposal.offers:
        reason = with_stream_hint(desk, proposal, reason)
    return AdmissionResult(Status.REJECTED, reason=reason)


def _no_room(desk: Desk, proposal: Proposal, tasks: Sequence[Task]) -> Reason:
    at = desk.planner.bottleneck(tasks)
    which = "whose emptiest channel" if at.component in proposal.channels else "which"
    message = (
        f"there is no room for the demand on {at.component}, {which} is {at.load:.0%} reserved"
    )
    reason = Reason(Code.NO_CAPACITY, message, bottleneck=at.component, load=at.load)
    task = next((task for task in tasks if at.channel in task.resources), tasks[0])
    if not desk.policy.keeps_a_calendar:
        return replace(reason, in_the_way=_holders(desk, at.component, (0, FOREVER)))
    fullest = max(task.held, key=lambda span: desk.calendar.peak_us(at.channel, [span]))
    load = desk.calendar.load(at.channel, fullest)
    peak = load.edges[load.values.argmax()]
    full = load.values >= min(load.values.max(), desk.settings.interval_us - task.busy_us + 1)
    span = next(span for span in load.where(full) if span[1] >= peak)
    return replace(_during(desk, reason, span), in_the_way=_holders(desk, at.component, span))


def _holders(desk: Desk, component: str, span: Span) -> tuple[int, ...]:
    calendar = desk.calendar
    ids = [id for id in calendar.demands_on([component], span) if calendar.bookings[id].pieces]
    return tuple(sorted(ids, key=lambda id: (-calendar.bookings[id].task.busy_us, id))[:NAMED])


def _maintenance(desk: Desk, proposal: Proposal, task: Task) -> Reason:
    outages = [
        (span, name)
        for name in task.path
        for outage in proposal.outages.get(name, ())
        for span in outage.spans(task.first_interval, task.last_interval)
    ]
    span, name = min(outages)
    message = f"too little time is left before its expiry, since {name} has maintenance"
    return _during(desk, Reason(Code.MAINTENANCE, message, bottleneck=name, load=1.0), span)


def _share_exceeded(desk: Desk, proposal: Proposal, tasks: Sequence[Task]) -> Reason:
    task, interval_us = min(tasks, key=lambda task: task.busy_us), desk.settings.interval_us
    over = desk.over_limit(task, proposal)
    assert over
    limit, name, left_us = over
    owner = "one end node" if limit.group is None else f"the group {limit.group}"
    whole_us = interval_us * proposal.channels.get(name, 1)
    message = (
        f"the demand needs {task.busy_us / whole_us:.1%} of the time of {name}, but "
        f"only {left_us / whole_us:.1%} is left of the share that {owner} may reserve"
    )
    load = desk.calendar.peak_us(task.resources[task.path.index(name)], task.held) / interval_us
    return Reason(Code.SHARE_EXCEEDED, message, bottleneck=name, load=load)


def _too_many_attempts(desk: Desk, tasks: Sequence[Task]) -> Reason:
    task, calendar = min(tasks, key=lambda task: task.allocation), desk.calendar
    message = (
        f"an interval may hold {desk.settings.max_attempts:,} attempts in all, and other demands "
        f"have reserved {calendar.peak_attempts(task.held):,}, which leaves too few"
    )
    fullest = max(task.resources, key=lambda name: calendar.peak_us(name, task.held))
    load = calendar.peak_us(fullest, task.held) / desk.settings.interval_us
    return Reason(Code.NO_CAPACITY, message, bottleneck=component_of(fullest), load=load)


def _during(desk: Desk, reason: Reason, span: Span) -> Reason:
    first, end = span[0], span[1] + 1
    return replace(
        reason,
        message=f"{reason.message} from {_text(desk, first)} to {_text(desk, end)}",
        full_from_us=first * desk.settings.interval_us,
        full_until_us=end * desk.settings.interval_us,
    )


def _text(desk: Desk, interval: int) -> str:
    return utc_text(desk.settings.zero_us + interval * desk.settings.interval_us)
