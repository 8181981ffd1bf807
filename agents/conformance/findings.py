"""One line of the check's report, and what all of its judgements share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from agents.conformance.recording import Call
from agents.stalls import StallMeter

UNSEEN_US = 5000
"""The host can delay a single call by this much with no stall being noted."""


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["pass", "fail", "skip"]
    detail: str


def judge(check: str, fault: str | None, detail: str) -> Finding:
    return Finding(check, "fail", fault) if fault else Finding(check, "pass", detail)


def first_fault(calls: Sequence[Call]) -> str | None:
    return next((call.fault for call in calls if call.fault), None)


def own_us(call: Call, stalls: StallMeter) -> int:
    """A driver is judged by its own time, and not by the host's."""
    return call.took_us - stalls.within_us(call.began_us, call.began_us + call.took_us)


def slowest(calls: Sequence[Call]) -> str:
    return f"slowest call {in_ms(max((call.took_us for call in calls), default=0))}"


def in_ms(time_us: float) -> str:
    return f"{time_us / 1000:.1f} ms"
