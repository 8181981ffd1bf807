"""The four rules, as checks of agreements and bookings. They share no logic with the schedulers.

1. No component is booked twice at one time.
2. Each agreement that covers the interval has its minimal allocation on its whole path, and
   nothing is scheduled without an agreement.
3. Attempts of one task lie minsep apart, and end at least minsep before the interval does.
4. An agreement covers only whole intervals before its expiry, and they suffice for its instances.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import betaincc

from arqond.model.task import Agreement, Booking, Task, Times
from arqond.scheduler.plan import Plan

# Two correct ways to compute one binomial tail differ in their last digits.
_ROUNDING = 1e-9
_NEVER_US = 2**62


class BrokenRule(Exception):
    def __init__(self, rule: int, task_id: int | None, message: str) -> None:
        super().__init__(rule, task_id, message)
        self.rule, self.task_id, self.message = rule, task_id, message

    def __str__(self) -> str:
        subject = "" if self.task_id is None else f"task {self.task_id} "
        return f"rule {self.rule}: {subject}{self.message}"


def check_bookings(
    plan: Plan, changed: Mapping[int, Booking], owed: Mapping[int, Task], interval_us: int
) -> None:
    """That the changed bookings are those of the owed tasks, and keep the plan sound."""
    for task_id in owed.keys() | changed.keys():
        booking, task = changed.get(task_id), owed.get(task_id)
        if not (booking and task) or (booking.task, task.id) != (task, task_id):
            raise BrokenRule(2, task_id, "is not booked as it was agreed")
        if not len(booking.starts_us) == task.allocation > 0:
            raise BrokenRule(2, task_id, f"is not booked for its {task.allocation} attempts")
        period_us, starts_us = task.attempt_us + task.minsep_us, booking.starts_us
        too_close = (starts_us[1:] < starts_us[:-1] + period_us).any()
        if too_close or starts_us[0] < 0 or starts_us[-1] > interval_us - period_us:
            raise BrokenRule(3, task_id, "has attempts too close together, or outside the interval")
    newcomers: defaultdict[str, set[int]] = defaultdict(set)
    for task in owed.values():
        for component in task.path:
            newcomers[component].add(task.id)
    # Components that have the same newcomers need only one look, at all their other users.
    others: defaultdict[frozenset[int], set[int]] = defaultdict(set)
    for component, ids in newcomers.items():
        others[frozenset(ids)] |= plan.users[component].difference(changed)
    for new, old in others.items():
        _check_disjoint([changed[id] for id in new], [plan.bookings[id] for id in old])


def _check_disjoint(new: Sequence[Booking], old: Sequence[Booking]) -> None:
    """The old ones may overlap one another, since they need not share a component."""
    starts_us, ends_us = map(np.sort, _attempts_of(new))
    clashes_us = starts_us[1:][starts_us[1:] < ends_us[:-1]]
    if old and not len(clashes_us):
        from_us, until_us = _attempts_of(old)
        next_us = np.append(starts_us, _NEVER_US)[ends_us.searchsorted(from_us, "right")]
        clashes_us = next_us[next_us < until_us]
    if len(clashes_us):
        task_id = max(each.task.id for each in new if clashes_us[0] in each.starts_us)
        raise BrokenRule(1, task_id, f"shares a component with another task at {clashes_us[0]} us")


def _attempts_of(bookings: Sequence[Booking]) -> tuple[Times, Times]:
    columns, lengths_us = (
        [each.starts_us for each in bookings],
        [each.task.attempt_us for each in bookings],
    )
    starts_us = np.concatenate(columns)
    return starts_us, starts_us + np.repeat(lengths_us, [*map(len, columns)])


def check_agreements(agreements: Sequence[Agreement], interval_us: int) -> None:
    """What the rules say of agreements, wherever their attempts lie."""
    for agreement in agreements:
        task, demand = agreement.task, agreement.demand
        path = task.path
        if path != agreement.route.path or {path[0], path[-1]} != set(demand.ends):
            raise BrokenRule(2, task.id, "does not book the path between its end nodes")
        if task.minsep_us < demand.minsep_us:
            raise BrokenRule(3, task.id, "has a shorter minsep than its demand")
        if (task.last_interval + 1) * interval_us > demand.expiry_us:
            raise BrokenRule(4, task.id, "counts on an interval that ends after its expiry")
    if agreements:
        _check_service_errors(agreements)


def _check_service_errors(agreements: Sequence[Agreement]) -> None:
    attempts = np.array([_attempts_in_all(agreement.task) for agreement in agreements], float)
    instances = np.array([agreement.instances for agreement in agreements], float)
    probability = np.array([agreement.probability for agreement in agreements], float)
    allowed = np.array([agreement.service_error for agreement in agreements], float)
    # P[Binomial(n, p) < k] as a beta function. With k > n it is NaN or 1, and fails either way.
    miss = np.where(instances > 0, betaincc(instances, attempts - instances + 1, probability), 0)
    broken = np.flatnonzero(~(miss < allowed * (1 + _ROUNDING)) | (attempts < instances))
    if len(broken):
        agreement, chance = agreements[broken[0]], np.nan_to_num(miss[broken[0]], nan=1)
        raise BrokenRule(
            4,
            agreement.task.id,
            f"misses its {agreement.instances} instances with a chance "
            f"of {chance:.3g}; its service error is {agreement.service_error:.3g}",
        )


def _attempts_in_all(task: Task) -> int:
    intervals = task.last_interval // task.every - (task.first_interval - 1) // task.every
    return task.allocation * intervals
