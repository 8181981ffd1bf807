"""The words for what others keep out of the plan. Each names the bottleneck and its load."""

from arqond.model.reason import Code, Reason
from arqond.model.settings import Settings
from arqond.model.task import Task
from arqond.scheduler.planner import Bottleneck


def no_room(at: Bottleneck, subject: str) -> Reason:
    message = f"there is no room for {subject} on {at.component}, which is {at.load:.0%} reserved"
    return Reason(Code.NO_CAPACITY, message, bottleneck=at.component, load=at.load)


def too_many_attempts(at: Bottleneck, reserved: int, settings: Settings) -> Reason:
    message = (
        f"an interval may hold {settings.max_attempts:,} attempts, and with {reserved:,} reserved "
        "too few are left"
    )
    return Reason(Code.NO_CAPACITY, message, bottleneck=at.component, load=at.load)


def share_exceeded(at: Bottleneck, task: Task, left_us: int, settings: Settings) -> Reason:
    needed, left = (each / settings.interval_us for each in (task.busy_us, max(left_us, 0)))
    message = (
        f"the demand needs {needed:.1%} of {at.component}, and {left:.1%} is left of the share "
        "that one end node may reserve"
    )
    return Reason(Code.SHARE_EXCEEDED, message, bottleneck=at.component, load=at.load)
