"""The earliest windows, of a given length, in which a demand would be accepted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arqond.jobs.admission.advice import explain_failure, with_stream_hint
from arqond.jobs.admission.desk import ROUTES_PAUSED, Desk
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult, Proposal, WindowSearch
from arqond.model.reason import Code, Reason
from arqond.model.spans import Span
from arqond.model.task import Task, Times

WINDOWS = 3
_TRIES = 10
"""For each window."""


def search(desk: Desk, asked: WindowSearch) -> AdmissionResult:
    proposal = asked.proposal
    if windows := tuple(earliest_windows(desk, proposal, asked.latest_start, WINDOWS)):
        return AdmissionResult(Status.ACCEPTED, windows=windows)
    if not on_an_idle_network(desk, proposal):
        reason = with_stream_hint(desk, proposal, explain_failure(desk, proposal))
        return AdmissionResult(Status.FAILED, reason=reason)
    message = "no free period of that length was found; search further ahead, or allow a longer one"
    reason = with_stream_hint(desk, proposal, Reason(Code.NO_CAPACITY, message))
    return AdmissionResult(Status.REJECTED, reason=reason)


def on_an_idle_network(desk: Desk, proposal: Proposal) -> list[Task]:
    """The tasks that would serve it, were there no other demand and no maintenance."""
    clear = replace(proposal, outages={})
    return list(desk.candidates(clear, desk.frames(clear), capped=False))


def earliest_windows(desk: Desk, proposal: Proposal, latest: int, most: int) -> Iterator[Span]:
    """In none of them would it wait for another demand. They do not overlap."""
    length = proposal.last_interval + 1 - proposal.first_interval
    starts = _likely_starts(desk, proposal, latest, length)
    for _ in range(most):
        # The nearest are tried one by one, and later ones ever more sparsely.
        places = np.geomspace(1, len(starts), _TRIES).round() if len(starts) else ()
        for first in starts[np.unique(places).astype(int) - 1].tolist():
            moved = replace(proposal, first_interval=first, last_interval=first + length - 1)
            if desk.fits(moved, may_pause=False):
                break
        else:
            return
        yield first, first + length - 1
        starts = np.union1d(starts[starts > first + length], first + length)
        starts = starts[starts <= latest]


def _likely_starts(desk: Desk, proposal: Proposal, latest: int, length: int) -> Times:
    """Where room has just come free on some route, and the summed loads leave enough of it."""
    first, tasks = proposal.first_interval, on_an_idle_network(desk, proposal)
    found = [np.empty(0, np.int64)]
    for route in proposal.routes[:ROUTES_PAUSED] if first <= latest else ():
        if not (needs_us := [task.busy_us for task in tasks if task.path == route.path]):
            continue
        span = first, latest + length - 1
        counts = ((name, proposal.channels.get(name, 1)) for name in route.path)
        room = desk.room(
            proposal, route, [desk.calendar.least_load(*each, span) for each in counts]
        )
        outages = {each for name in route.path for each in proposal.outages.get(name, ())}
        returns = [last + 1 for each in outages for _, last in each.spans(first, latest)]
        rises = room.edges[1:-1][np.diff(room.values) > 0]
        starts = np.concatenate(([first], rises, np.array(returns, np.int64)))
        for begins, ends in room.where(room.values >= min(needs_us)):
            if begins + length <= ends + 1:
                found.append(
                    starts[(begins <= starts) & (starts <= min(ends + 1 - length, latest))]
                )
    return np.unique(np.concatenate(found))
