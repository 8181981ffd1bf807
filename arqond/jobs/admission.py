"""The admission job: size a demand for each of its routes, and ask the policy for room."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from arqond.demands.sizing import Need, sizes
from arqond.jobs import rejections
from arqond.jobs.failures import explain_failure, most_intervals
from arqond.jobs.offers import counter_offers
from arqond.model.demand import Demand, Status
from arqond.model.jobs import AdmissionJob, AdmissionResult, PlanSetup, Proposal
from arqond.model.network import Kind, Partition, Route
from arqond.model.reason import Code, Reason
from arqond.model.settings import PolicyName, Settings
from arqond.model.task import Agreement, Booking, Task
from arqond.model.time import SECOND_US, to_seconds
from arqond.scheduler.direct.planner import DirectPlanner
from arqond.scheduler.packed.planner import PackedPlanner
from arqond.scheduler.planner import Bottleneck, Planner

_Candidates = dict[Task, tuple[Route, float]]
"""Each task that would serve a demand, with its route and packet probability."""


class Admitter:
    """The worker's copy of the plan. It keeps whatever it accepts, until a job corrects it."""

    def __init__(self) -> None:
        self._plan: _Plan | None = None

    def run(self, job: AdmissionJob) -> AdmissionResult:
        if job.setup is not None:
            self._plan = _Plan(job.setup)
        if self._plan is None:
            raise ValueError("an admitter's first job must carry a setup")
        self._plan.correct(job.corrections)
        if isinstance(job.subject, Task):
            return self._plan.admit_calibration(job.subject)
        return self._plan.admit_demand(job.subject)


class _Plan:
    """A policy's planner, and the limits that hold whatever the policy."""

    def __init__(self, setup: PlanSetup) -> None:
        self._setup, self._settings = setup, setup.settings
        self._planner = _planner(setup)
        self._calibrations: dict[int, Booking] = {}
        self._tasks: dict[int, Task] = {}
        self._busy_us: Counter[str] = Counter()
        self._attempts = 0

    def correct(self, corrections: Mapping[int, Booking | None]) -> None:
        self._planner.correct(corrections)
        for task_id, booking in corrections.items():
            self._record(task_id, booking.task if booking else None)
        self._note_calibrations(corrections)

    def admit_calibration(self, task: Task) -> AdmissionResult:
        """It is rejected if demands are in its way, and fails if it would not fit without them."""
        if task.allocation * (task.attempt_us + task.minsep_us) > self._settings.interval_us:
            message = f"a calibration of {to_seconds(task.attempt_us):g} s outlasts an interval"
            return AdmissionResult(Status.FAILED, reason=Reason(Code.ATTEMPT_TOO_LONG, message))
        if task.allocation > self._spare_attempts(task.id):
            return AdmissionResult(Status.REJECTED, reason=self._too_many_attempts([task]))
        outcome = self._planner.admit([task])
        if isinstance(outcome, Bottleneck):
            status = Status.REJECTED if self._fits_without_demands(task) else Status.FAILED
            return AdmissionResult(status, reason=rejections.no_room(outcome, "the calibration"))
        return self._accepted(task, None)

    def admit_demand(self, proposal: Proposal) -> AdmissionResult:
        need = _need_of(proposal)
        candidates = self._candidates(proposal, need, self._spare_attempts(proposal.id))
        if not candidates:
            uncapped = self._candidates(proposal, need, self._settings.max_attempts)
            if uncapped:
                reason = self._too_many_attempts(list(uncapped))
                return self._rejected(proposal, reason, "ask the operator to raise max_attempts")
            reason = explain_failure(proposal, need, self._settings)
            return AdmissionResult(Status.FAILED, reason=reason)
        allowed = [task for task in candidates if _over_allowance(task, proposal) is None]
        if not allowed:
            reason = self._share_exceeded(list(candidates), proposal)
            return self._rejected(proposal, reason, "end another demand")
        task = self._planner.admit(allowed)
        if isinstance(task, Bottleneck):
            reason = rejections.no_room(task, "the demand")
            return self._rejected(proposal, reason, "try again when other demands have ended")
        route, probability = candidates[task]
        agreement = Agreement(
            proposal.demand,
            proposal.revision,
            task,
            route,
            probability,
            proposal.instances,
            proposal.service_error,
        )
        return self._accepted(task, agreement)

    def _candidates(self, proposal: Proposal, need: Need, most_attempts: int) -> _Candidates:
        if need.intervals < 1:
            return {}
        first, last = proposal.first_interval, proposal.first_interval + need.intervals - 1
        return {
            Task(
                proposal.id,
                route.path,
                size.attempt_us,
                need.minsep_us,
                size.allocation,
                first,
                last,
            ): (route, size.probability)
            for route in proposal.routes
            for size in sizes(need, route, self._settings, most_attempts)
        }

    def _accepted(self, task: Task, agreement: Agreement | None) -> AdmissionResult:
        self._record(task.id, task)
        self._note_calibrations(changes := self._planner.take_changes())
        return AdmissionResult(Status.ACCEPTED, agreement, bookings=changes)

    def _note_calibrations(self, changes: Mapping[int, Booking | None]) -> None:
        for task_id, booking in changes.items():
            if booking is None:
                self._calibrations.pop(task_id, None)
            elif booking.task.is_calibration:
                self._calibrations[task_id] = booking

    def _fits_without_demands(self, calibration: Task) -> bool:
        if len(self._calibrations) == len(self._tasks):
            return False
        planner = _planner(self._setup)
        planner.correct(self._calibrations)
        return not isinstance(planner.admit([calibration]), Bottleneck)

    def _rejected(self, proposal: Proposal, reason: Reason, way_out: str) -> AdmissionResult:
        advice = f"ask for a later expiry or fewer instances, or {way_out}"
        reason = replace(reason, message=f"{reason.message}; {advice}")
        if proposal.offers:
            anew = proposal.submitted_anew()
            offers = counter_offers(
                anew,
                _need_of(anew),
                self._settings.interval_us,
                most_intervals(anew, self._settings),
                lambda need: self._fits(anew, need),
            )
            reason = replace(reason, offers=offers)
        return AdmissionResult(Status.REJECTED, reason=reason)

    def _fits(self, proposal: Proposal, need: Need) -> bool:
        candidates = self._candidates(proposal, need, self._spare_attempts(proposal.id))
        allowed = [task for task in candidates if _over_allowance(task, proposal) is None]
        return bool(allowed) and self._planner.fits(allowed)

    def _record(self, task_id: int, task: Task | None) -> None:
        for sign, counted in ((-1, self._tasks.pop(task_id, None)), (1, task)):
            if counted is not None:
                self._attempts += sign * counted.allocation
                for component in counted.path:
                    self._busy_us[component] += sign * counted.busy_us
        if task is not None:
            self._tasks[task_id] = task

    def _spare_attempts(self, task_id: int) -> int:
        own = self._tasks[task_id].allocation if task_id in self._tasks else 0
        return max(self._settings.max_attempts - self._attempts + own, 0)

    def _bottleneck(self, component: str) -> Bottleneck:
        return Bottleneck(component, self._busy_us[component] / self._settings.interval_us)

    def _too_many_attempts(self, tasks: Sequence[Task]) -> Reason:
        task = min(tasks, key=lambda task: task.allocation)
        fullest = self._bottleneck(max(task.path, key=self._busy_us.__getitem__))
        return rejections.too_many_attempts(fullest, self._attempts, self._settings)

    def _share_exceeded(self, tasks: Sequence[Task], proposal: Proposal) -> Reason:
        task = min(tasks, key=lambda task: task.busy_us)
        component = _over_allowance(task, proposal)
        assert component is not None
        left_us = proposal.allowance_us[component]
        return rejections.share_exceeded(self._bottleneck(component), task, left_us, self._settings)


def _planner(setup: PlanSetup) -> Planner:
    if setup.settings.policy is PolicyName.DIRECT:
        return DirectPlanner(setup.settings.interval_us, setup.partition)
    return PackedPlanner(setup.settings.interval_us)


def _need_of(proposal: Proposal) -> Need:
    return Need(
        proposal.demand.pairs,
        proposal.demand.window_us,
        proposal.demand.minsep_us,
        proposal.instances,
        max(proposal.last_interval - proposal.first_interval + 1, 0),
        proposal.service_error,
    )


def _over_allowance(task: Task, proposal: Proposal) -> str | None:
    """The first component of which the task would take more than it may."""
    for component in task.path:
        if task.busy_us > proposal.allowance_us.get(component, task.busy_us):
            return component
    return None


def warm_up() -> None:
    """Compile the inner loops, by filling a small plan until it must repack and reject."""
    partition = Partition({"egi": Kind.EGI}, {"egi": "egi"}, frozenset())
    route = Route(("a", "egi", "b"), 100.0, 1.0, 1000)
    for policy in PolicyName:
        admitter = Admitter()
        setup = PlanSetup(Settings(SECOND_US, policy=policy), partition)
        for number in range(1, 12):
            demand = Demand("a", "b", 1 + number % 2, SECOND_US, 0.5, 50_000, 50, 11 * SECOND_US)
            proposal = Proposal(number, 0, demand, (route,), 50, 1e-5, 1, 10, offers=True)
            admitter.run(AdmissionJob(setup if number == 1 else None, {}, proposal))
