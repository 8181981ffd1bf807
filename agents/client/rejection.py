"""A rejection as an exception, whose text has the times in a form that can be typed back in."""

from agents.errors import NotAccepted
from agents.units import moment_text
from arqond.protocol.views import DemandView, ReasonView


def not_accepted(view: DemandView, of_amendment: ReasonView | None = None) -> NotAccepted:
    reason = of_amendment or view.reason
    return NotAccepted(view, of_amendment, _times(reason) if reason else "")


def _times(reason: ReasonView) -> str:
    said = []
    if reason.full_from_us is not None and reason.full_until_us is not None:
        since, until = moment_text(reason.full_from_us), moment_text(reason.full_until_us)
        said.append(f"{reason.bottleneck or 'the path'} is full from {since} to {until}")
    if reason.earliest_start_us is not None and reason.earliest_expiry_us is not None:
        start, expiry = map(moment_text, (reason.earliest_start_us, reason.earliest_expiry_us))
        said.append(f"the earliest start is {start}, with the expiry {expiry}")
    return "; ".join(said)
