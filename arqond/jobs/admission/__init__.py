"""The admission job: size a demand for each of its routes, and ask the policy for room."""

from arqond.jobs.admission.desk import Desk
from arqond.jobs.admission.displacement import book_calibration, preempt, step_aside
from arqond.jobs.admission.fallback import fall_back, rationed
from arqond.jobs.admission.rejection import turn_down
from arqond.jobs.admission.windows import search
from arqond.model.booking import Booking
from arqond.model.demand import Demand, Status
from arqond.model.jobs import (
    AdmissionJob,
    AdmissionResult,
    Fallback,
    MakeWay,
    PlanSetup,
    Proposal,
    WindowSearch,
)
from arqond.model.network import Kind, Partition, Route
from arqond.model.reason import Code, Reason
from arqond.model.settings import PolicyName, Settings
from arqond.model.time import SECOND_US

_CROWDED = Reason(Code.NO_CAPACITY, "other demands must move to the same path")


class Admitter:
    """The worker's copy of the calendar. It keeps whatever it accepts, until a job corrects it."""

    def __init__(self) -> None:
        self._desk: Desk | None = None

    def run(self, job: AdmissionJob) -> AdmissionResult:
        if job.setup is not None:
            self._desk = Desk(job.setup)
        if (desk := self._desk) is None:
            raise ValueError("an admitter's first job must carry a setup")
        desk.calendar.since = job.since
        desk.planner.correct(job.corrections)
        match job.subject:
            case WindowSearch() as asked:
                return search(desk, asked)
            case MakeWay(Proposal() as urgent, others):
                return preempt(desk, urgent, others)
            case MakeWay(Booking() as calibration, others):
                return book_calibration(desk, calibration, others)
            case MakeWay(_, others):
                return step_aside(desk, others)
            case proposal:
                return _admit(desk, proposal)


def _admit(desk: Desk, proposal: Proposal) -> AdmissionResult:
    """A revision may use the room of the booking that it replaces."""
    old = {proposal.id: desk.calendar.bookings.get(proposal.id)}
    desk.planner.correct({proposal.id: None})
    part = proposal.fallback and rationed(desk, proposal, proposal.fallback)
    if part and (settled := _settle(desk, proposal, part, _CROWDED)):
        return settled
    if agreement := desk.admit(proposal):
        return AdmissionResult(Status.ACCEPTED, agreement, bookings=desk.planner.take_changes())
    result = turn_down(desk, proposal)
    if proposal.fallback and (settled := _settle(desk, proposal, proposal.fallback, result.reason)):
        return settled
    desk.planner.correct(old)
    return result


def _settle(
    desk: Desk, proposal: Proposal, fallback: Fallback, why_not_whole: Reason | None
) -> AdmissionResult | None:
    if not (agreement := fall_back(desk, proposal, fallback)):
        return None
    is_whole = proposal.demand.share is None and agreement.instances == proposal.instances
    reason = None if is_whole else why_not_whole
    return AdmissionResult(Status.ACCEPTED, agreement, reason, desk.planner.take_changes())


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
