"""The admission job: size a demand for each of its routes, and ask the policy for room."""

from collections.abc import Sequence
from dataclasses import replace

from arqond.demands.sizing import Need, sizes
from arqond.jobs.advice import counter_offers, explain_failure, most_intervals
from arqond.model.demand import Demand, Status
from arqond.model.jobs import AdmissionJob, AdmissionResult, PlanSetup, Proposal
from arqond.model.network import Kind, Partition, Route
from arqond.model.reason import Code, Reason
from arqond.model.settings import PolicyName, Settings
from arqond.model.task import Agreement, Task
from arqond.model.time import SECOND_US, to_seconds
from arqond.policies import POLICIES
from arqond.scheduler.planner import Bottleneck, Planner

_Candidates = dict[Task, tuple[Route, float]]
"""Each task that would serve a demand, with its route and packet probability."""


class Admitter:
    """The worker's copy of the plan. It keeps whatever it accepts, until a job corrects it."""

    def __init__(self) -> None:
        self._admission: _Admission | None = None

    def run(self, job: AdmissionJob) -> AdmissionResult:
        if job.setup is not None:
            self._admission = _Admission(job.setup)
        if self._admission is None:
            raise ValueError("an admitter's first job must carry a setup")
        self._admission.planner.correct(job.corrections)
        if isinstance(job.subject, Task):
            return self._admission.admit_calibration(job.subject)
        return self._admission.admit_demand(job.subject)


class _Admission:
    """A policy's planner, and the limits that hold whatever the policy."""

    def __init__(self, setup: PlanSetup) -> None:
        self._setup, self._settings = setup, setup.settings
        self._policy = POLICIES[setup.settings.policy]
        self.planner = self._empty_planner()
        self._plan = self.planner.plan

    def admit_calibration(self, task: Task) -> AdmissionResult:
        """It is rejected if demands are in its way, and fails if it would not fit without them."""
        if task.allocation * (task.attempt_us + task.minsep_us) > self._settings.interval_us:
            message = f"a calibration of {to_seconds(task.attempt_us):g} s outlasts an interval"
            return AdmissionResult(Status.FAILED, reason=Reason(Code.ATTEMPT_TOO_LONG, message))
        if task.allocation > self._spare_attempts(task.id):
            return AdmissionResult(Status.REJECTED, reason=self._too_many_attempts([task]))
        found = self.planner.admit([task])
        if isinstance(found, Bottleneck):
            status = Status.REJECTED if self._fits_without_demands(task) else Status.FAILED
            return AdmissionResult(status, reason=_no_room(found, "the calibration"))
        return AdmissionResult(Status.ACCEPTED, bookings=self.planner.take_changes())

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
        task = self.planner.admit(allowed)
        if isinstance(task, Bottleneck):
            reason = _no_room(task, "the demand")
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
        return AdmissionResult(Status.ACCEPTED, agreement, bookings=self.planner.take_changes())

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
            for size in sizes(self._policy, need, route, self._settings, most_attempts)
        }

    def _empty_planner(self) -> Planner:
        return self._policy.planner(self._settings.interval_us, self._setup.partition)

    def _fits_without_demands(self, calibration: Task) -> bool:
        bookings = self._plan.bookings
        calibrations = {id: each for id, each in bookings.items() if each.task.is_calibration}
        if len(calibrations) == len(bookings):
            return False
        planner = self._empty_planner()
        planner.correct(calibrations)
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
        return bool(allowed) and self.planner.fits(allowed)

    def _spare_attempts(self, task_id: int) -> int:
        own = task.allocation if (task := self._plan.task(task_id)) else 0
        return max(self._settings.max_attempts - self._plan.attempts + own, 0)

    def _too_many_attempts(self, tasks: Sequence[Task]) -> Reason:
        task = min(tasks, key=lambda task: task.allocation)
        message = (
            f"an interval may hold {self._settings.max_attempts:,} attempts, and with "
            f"{self._plan.attempts:,} reserved too few are left"
        )
        fullest = max(task.path, key=self._plan.busy_us.__getitem__)
        return Reason(Code.NO_CAPACITY, message, bottleneck=fullest, load=self._load(fullest))

    def _share_exceeded(self, tasks: Sequence[Task], proposal: Proposal) -> Reason:
        task, interval_us = min(tasks, key=lambda task: task.busy_us), self._settings.interval_us
        name = _over_allowance(task, proposal)
        assert name is not None
        needed, left = task.busy_us / interval_us, max(proposal.allowance_us[name], 0) / interval_us
        message = (
            f"the demand needs {needed:.1%} of {name}, and {left:.1%} is left of the share "
            "that one end node may reserve"
        )
        return Reason(Code.SHARE_EXCEEDED, message, bottleneck=name, load=self._load(name))

    def _load(self, component: str) -> float:
        return self._plan.busy_us[component] / self._settings.interval_us


def _no_room(at: Bottleneck, subject: str) -> Reason:
    message = f"there is no room for {subject} on {at.component}, which is {at.load:.0%} reserved"
    return Reason(Code.NO_CAPACITY, message, bottleneck=at.component, load=at.load)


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
