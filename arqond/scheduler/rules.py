"""The four rules, as checks of agreements and bookings. They share no logic with the schedulers.

1. No channel of a component is booked twice at one time.
2. Each agreement that covers the interval has its minimal allocation on its whole path, and
   nothing is scheduled without an agreement.
3. Attempts of one task lie minsep apart, and end at least minsep before the interval does.
4. An agreement covers only whole intervals of its window, and they suffice for its instances.
   A share has its part of each, unless it is breached.

The checks take an attempt's chance of a packet from sizing. They only hold it to that of one pair,
or on a waiting path to a generous mean number of pairs. Of a stream they require enough time to
make its pairs, which is the whole of rule 4 only for one pair with no minsep.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import betaincc, gammaincc

from arqond.model.booking import Booking, Piece
from arqond.model.repeats import Outage
from arqond.model.spans import overlap
from arqond.model.task import Agreement, Task, TaskKind
from arqond.model.time import to_seconds
from arqond.scheduler.calendar import Calendar
from arqond.scheduler.clashes import first_clash

# Two correct ways to compute one binomial tail differ in their last digits.
_ROUNDING = 1e-9


class BrokenRule(Exception):
    def __init__(self, rule: int, task_id: int | None, message: str) -> None:
        super().__init__(rule, task_id, message)
        self.rule, self.task_id, self.message = rule, task_id, message

    def __str__(self) -> str:
        subject = "" if self.task_id is None else f"task {self.task_id} "
        return f"rule {self.rule}: {subject}{self.message}"


def check_bookings(
    calendar: Calendar,
    changed: Mapping[int, Booking | None],
    owed: Mapping[int, Task],
    interval_us: int,
) -> None:
    """That the changed bookings are those of the owed tasks, and keep the calendar sound."""
    booked = {id: booking for id, booking in changed.items() if booking}
    for task_id in owed.keys() | booked.keys():
        booking, task = booked.get(task_id), owed.get(task_id)
        if not (booking and task) or (booking.task, task.id) != (task, task_id):
            raise BrokenRule(2, task_id, "is not booked as it was agreed")
        _check_starts(booking, interval_us)
    _check_pauses(calendar, changed)
    parts = {id: _moved_and_kept(calendar, booking) for id, booking in booked.items()}
    newcomers: defaultdict[str, set[int]] = defaultdict(set)
    for task in owed.values():
        for component in task.resources:
            newcomers[component].add(task.id)
    # Components that have the same newcomers need only one look, at all their other users.
    components: defaultdict[frozenset[int], list[str]] = defaultdict(list)
    for component, ids in newcomers.items():
        components[frozenset(ids)].append(component)
    for group, names in components.items():
        if new := [piece for id in group for piece in parts[id][0]]:
            first = max(min(piece.first for piece in new), calendar.since)
            span = first, max(piece.last for piece in new)
            others = set[int]().union(*(calendar.holders(name, span) for name in names))
            kept = [piece for id in group for piece in parts[id][1]]
            old = calendar.pieces(others.difference(changed), span) + kept
            if found := first_clash(new, old, span):
                raise BrokenRule(
                    1, found[0], f"shares a component with another task at {found[1]} us"
                )


def _moved_and_kept(calendar: Calendar, booking: Booking) -> tuple[list[Piece], list[Piece]]:
    """Its pieces that are yet to be checked, and those that the calendar has already."""
    pieces = [piece for piece in booking.pieces if piece.last >= calendar.since]
    old = calendar.bookings.get(booking.task.id)
    if not (old and booking.later) or old is booking or old.task != booking.task:
        return pieces, []
    parts: tuple[list[Piece], list[Piece]] = [], []
    for piece in pieces:
        was = (each for each in old.pieces if each.first <= piece.first <= piece.last <= each.last)
        parts[any(each.starts_us.tobytes() == piece.starts_us.tobytes() for each in was)].append(
            piece
        )
    return parts


def _check_starts(booking: Booking, interval_us: int) -> None:
    task = booking.task
    period_us = task.attempt_us + task.minsep_us
    if task.kind is TaskKind.LONG_CALIBRATION and task.runs:
        interval_us *= task.runs.length
    if any(one[0] >= other[0] for one, other in pairwise(booking.later)):
        raise BrokenRule(2, task.id, "has its stretches out of order")
    for starts_us in (booking.starts_us, *(starts_us for _, starts_us in booking.later)):
        if len(starts_us) != task.allocation:
            raise BrokenRule(2, task.id, f"is not booked for its {task.allocation} attempts")
        if not task.allocation:
            continue
        too_close = (starts_us[1:] < starts_us[:-1] + period_us).any()
        if too_close or starts_us[0] < 0 or starts_us[-1] > interval_us - period_us:
            raise BrokenRule(3, task.id, "has attempts too close together, or outside the interval")


def _check_pauses(calendar: Calendar, changed: Mapping[int, Booking | None]) -> None:
    """Demands must skip the intervals of a long calibration, which holds no room."""
    for long in filter(None, {**calendar.calibrations, **changed}.values()):
        calibration, spans = long.task, calendar.spans_of(long.task)
        if calibration.kind is not TaskKind.LONG_CALIBRATION:
            continue
        suspects = {**calendar.bookings, **changed} if calibration.id in changed else changed
        for task in (each.task for each in suspects.values() if each):
            must_skip = not (task.is_calibration or set(task.path).isdisjoint(calibration.path))
            if must_skip and calibration.runs not in task.skips and overlap(task.held, spans):
                culprit = task.id if task.id in changed else calibration.id
                raise BrokenRule(1, culprit, "shares a component with a long calibration")


def check_agreements(
    agreements: Sequence[Agreement], interval_us: int, breached: Container[int] = ()
) -> None:
    """What the rules say of agreements, wherever their attempts lie.

    A breached count is held to the instances that its agreement states. A share's agreement
    states only its attempts, so if its ends are told of the breach it may have less than its part.
    """
    for agreement in agreements:
        task, demand = agreement.task, agreement.demand
        path = task.path
        if path != agreement.route.path or {path[0], path[-1]} != set(demand.ends):
            raise BrokenRule(2, task.id, "does not book the path between its end nodes")
        if len(task.resources) != len(path):
            raise BrokenRule(2, task.id, "does not book one channel of each component")
        if task.minsep_us < demand.minsep_us:
            raise BrokenRule(3, task.id, "has a shorter minsep than its demand")
        if (task.last_interval + 1) * interval_us > demand.expiry_us:
            raise BrokenRule(4, task.id, "counts on an interval that ends after its expiry")
        if task.first_interval * interval_us < (demand.start_us or 0):
            raise BrokenRule(4, task.id, "counts on an interval that begins before its start")
        if demand.share is not None:
            is_short = task.busy_us < demand.share * interval_us * (1 - _ROUNDING) - 1e-3
            if is_short and task.id not in breached:
                raise BrokenRule(4, task.id, f"has less than its share of {demand.share:g}")
        elif demand.stream and agreement.instances:
            _check_stream(agreement)
    if counted := [each for each in agreements if not each.demand.stream]:
        _check_service_errors(counted)


def _check_stream(agreement: Agreement) -> None:
    """Its attempts must at least make enough pairs, whatever the window, between their rests.

    For one pair with no minsep on a buffered path, that is the whole promise.
    """
    task, route, instances = agreement.task, agreement.route, agreement.instances
    attempts = task.allocation * task.served_intervals
    rests_us = max(instances - attempts, 0) * task.minsep_us
    mean = route.most_pairs(to_seconds(attempts * (task.attempt_us - route.setup_us) - rests_us))
    pairs = float(instances * agreement.demand.pairs)
    # A chain's pairs come more evenly than a Poisson process's, so only their mean is held to.
    miss = 1 - mean / max(pairs, 1) if route.chain else float(gammaincc(pairs, mean))
    if not miss < agreement.service_error * (1 + _ROUNDING):
        raise _misses(agreement, miss)


def _check_service_errors(agreements: Sequence[Agreement]) -> None:
    attempts = np.array([a.task.allocation * a.task.served_intervals for a in agreements], float)
    instances = np.array([agreement.instances for agreement in agreements], float)
    probability = np.array([agreement.probability for agreement in agreements], float)
    allowed = np.array([agreement.service_error for agreement in agreements], float)
    # P[Binomial(n, p) < k] as a beta function. With k > n it is NaN or 1, and fails either way.
    miss = np.where(instances > 0, betaincc(instances, attempts - instances + 1, probability), 0)
    broken = np.flatnonzero(~(miss < allowed * (1 + _ROUNDING)) | (attempts < instances))
    if len(broken):
        raise _misses(agreements[broken[0]], np.nan_to_num(miss[broken[0]], nan=1))


def _misses(agreement: Agreement, chance: float) -> BrokenRule:
    return BrokenRule(
        4,
        agreement.task.id,
        f"misses its {agreement.instances} instances with a chance "
        f"of {chance:.3g}; its service error is {agreement.service_error:.3g}",
    )


def meets_maintenance(task: Task, outages: Mapping[str, Iterable[Outage]], first: int) -> bool:
    """Whether, from this interval on, it covers any in which a component of its path is out."""
    first = max(first, task.first_interval)
    return any(
        task.covers_any(max(span[0], first), span[1])
        for name in task.path
        for outage in outages.get(name, ())
        if outage not in task.skips
        for span in outage.spans(first, task.last_interval)
    )
