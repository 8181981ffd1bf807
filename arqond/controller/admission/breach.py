"""A demand whose whole revision does not fit runs on without its promise, for as long as it may."""

from dataclasses import replace

from arqond.controller.admission.reach import is_out_of_grace, is_within_reach, with_notice
from arqond.controller.admission.standing import obstacle
from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.jobs import AdmissionResult
from arqond.model.reason import Code, Reason
from arqond.model.task import Agreement

_INFERRED = (Code.LOW_YIELD, Code.ATTEMPTS_SKIPPED)
"""The path still works, and may well do better again, so neither of these cancels a demand."""


def run_on(
    state: State, record: Record, result: AdmissionResult, cause: Reason, now_us: int
) -> bool:
    """In the result's room, or else in its own. Returns whether it has taken the result's."""
    agreement, refusal = result.agreement or record.agreement, result.reason
    assert agreement and refusal
    breach = _breach(state, record, result.agreement, cause, refusal)
    has_room = bool(result.agreement) or record.id in state.calendar.bookings
    # Held to its share, it may yet have the packets that an end has not reported.
    is_excused = breach.cause in _INFERRED or (has_room and refusal.code is Code.SHARE_EXCEEDED)
    # Only a fault puts a demand on notice. One that slips out of reach later is left to run.
    is_judged = record.notice or (record.needs_revision and not is_excused)
    if is_judged and not (has_room and is_within_reach(state, record, agreement)):
        if not has_room or is_out_of_grace(state, record, now_us):
            ending = replace(refusal, code=Code.CANNOT_RESIZE, message=breach.message)
            ending = replace(ending, component=breach.component, cause=breach.cause)
            state.move(record, Status.CANCELLED, now_us, ending)
            return False
        breach = with_notice(state, record, agreement, breach)
    if result.agreement or record.needs_revision:
        state.move(record, Status.ACCEPTED, now_us, breach, result.agreement)
    return result.agreement is not None


def _breach(
    state: State, record: Record, revised: Agreement | None, cause: Reason, refusal: Reason
) -> Reason:
    assert record.agreement
    if not record.needs_revision:
        # It was breached before, and that is still the cause.
        assert record.reason
        cause = replace(record.reason, message="it is still not guaranteed")
    else:
        cause = obstacle(state, record.agreement) or cause
    consequence = f"the rest of the demand does not fit: {refusal.message}"
    if revised:
        consequence = f"it keeps running without a guarantee, since {consequence}"
    return cause.leading_to(Code.BREACHED, consequence)
