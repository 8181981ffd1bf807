"""The labels of each way in which an accepted demand can miss."""

from collections.abc import Iterator

from arqond.model.demand import Status
from arqond.model.reason import Code, Reason

OTHER = "other"
"""Stands for a code that is not listed here, so that its miss too has a series, and an alert."""

REASONS = {
    Status.EXPIRED: (
        Code.BREACHED,
        Code.LOW_YIELD,
        Code.ATTEMPTS_SKIPPED,
        Code.UNREPORTED,
        Code.BAD_LUCK,
    ),
    Status.CANCELLED: (
        Code.GRACE_EXPIRED,
        Code.CANNOT_RESIZE,
        Code.STORAGE_FAILED,
        Code.PEER_LACKS_FEATURE,
        Code.MAINTENANCE,
        Code.PREEMPTED,
    ),
}
_OUTCOMES = (Code.BREACHED, Code.GRACE_EXPIRED, Code.CANNOT_RESIZE)
"""Something else led to these. Any other reason is its own cause."""
_CAUSES = (
    Code.COMPONENT_DOWN,
    Code.COMPONENT_RETURNED,
    Code.CAPABILITIES_CHANGED,
    Code.INTERVAL_LOST,
    Code.LOW_YIELD,
    Code.ATTEMPTS_SKIPPED,
    Code.PEER_LACKS_FEATURE,
    Code.MAINTENANCE,
    Code.PREEMPTED,
    Code.DRAINED,
)

Labels = tuple[str, str, str]
"""The status, the reason and the cause."""


def labels_of(status: Status, reason: Reason | None) -> Labels:
    if reason is None or reason.code not in REASONS[status]:
        return status, OTHER, OTHER
    if reason.code not in _OUTCOMES:
        return status, reason.code, reason.code
    return status, reason.code, reason.cause if reason.cause in _CAUSES else OTHER


def every_miss() -> Iterator[Labels]:
    for status, reasons in REASONS.items():
        for reason in (*reasons, OTHER):
            for cause in (*_CAUSES, OTHER) if reason in _OUTCOMES else (reason,):
                yield status, reason, cause
