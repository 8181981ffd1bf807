"""Whether `begin` and `end` came on time, and the device switched within its set-up."""

from collections.abc import Iterator, Sequence, Set
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from agents.conformance.findings import UNSEEN_US, Finding, first_fault, in_ms, judge, own_us
from agents.conformance.recording import Call
from agents.device.driver import TIMED_METHODS, Driver, attempt_method, overrides
from agents.stalls import StallMeter
from agents.timetable import Attempt

ON_TIME, SWITCHES = "begins and ends on time", "switches within setup_s"
CALL_US = 500
"""What any call may take, so that a driver which does nothing passes with no set-up."""
RARE = 0.05


class _Switching(NamedTuple):
    """A `begin`, with the part of the `end` before it that reached into its attempt."""

    took_us: int
    own_us: int
    is_change: bool


def timing(
    driver: Driver, calls: Sequence[Call], stalls: StallMeter, due: Set[Attempt], setup_us: int
) -> list[Finding]:
    if not overrides(driver, "begin"):
        skipped = {ON_TIME: _without_begin(driver, calls), SWITCHES: "no begin method"}
        return [Finding(check, "skip", why) for check, why in skipped.items()]
    made = [call for call in calls if call.method in TIMED_METHODS]
    switches = _switches(list(_switchings(made, stalls)), setup_us)
    # A slow switch misses attempts too, and has its own finding.
    return [_on_time(made, stalls, set() if switches.result == "fail" else due), switches]


def _without_begin(driver: Driver, calls: Sequence[Call]) -> str:
    if not (method := attempt_method(driver)):
        return "no begin method"
    told = [(call, each) for call in calls if call.method == method for each in call.attempts]
    told.sort(key=lambda pair: (_lane_of(pair[1]), pair[1].start_us))
    early = sum(
        _lane_of(before) == _lane_of(attempt) and call.began_us < before.end_us
        for (_, before), (call, attempt) in pairwise(told)
    )
    return (
        f"no begin method. {method} came before the previous attempt had ended for {early} of"
        f" {len(told)} attempts. That suits only a device with a timed queue: set any other in"
        " begin(attempt)"
    )


def _on_time(made: Sequence[Call], stalls: StallMeter, due: Set[Attempt]) -> Finding:
    begins = [call for call in made if call.method == "begin"]
    skipped = due - {call.argument for call in begins}
    unexplained = sum(not stalls.within_us(each.start_us, each.end_us) for each in skipped)
    fault = first_fault(made)
    if not fault and unexplained > len(due) / 2:
        fault = (
            f"{unexplained} of {len(due)} attempts could not begin: prepare or calibrate had not"
            " returned, or attempt_s is too short for this host"
        )
    if not (fault or begins):
        return Finding(ON_TIME, "skip", "no attempt began: a late load, or a busy host")
    # An `end` is early on purpose when its demand ends.
    ends_us = [c.began_us - c.argument.end_us for c in made if c.method == "end"]
    lateness_us = {
        "begin": [call.began_us - call.argument.start_us for call in begins],
        "end": [late_us for late_us in ends_us if late_us >= 0],
    }
    details = [
        f"{method} late by {median(each) / 1000:.2f} ms (median), {in_ms(max(each))} at most"
        for method, each in lateness_us.items()
        if each
    ]
    if skipped:
        details.append(f"{len(skipped)} of {len(due)} attempts skipped")
    if stalls.total_us:
        details.append(f"this host stalled for up to {in_ms(stalls.longest_us)}")
    return judge(ON_TIME, fault, "; ".join(details))


def _switches(switchings: Sequence[_Switching], setup_us: int) -> Finding:
    # A driver may leave a connection alone that is already right.
    if not (changes := [each for each in switchings if each.is_change]):
        return Finding(SWITCHES, "skip", "no call of begin returned")
    # Waiting while holding the global lock looks like a stall, but stalls spare some calls.
    least_us = min(each.took_us for each in changes) if len(changes) > 2 else 0
    usual_us = max(median(each.own_us for each in changes), least_us)
    slow_us = [each.own_us for each in switchings if each.own_us > setup_us + UNSEEN_US]
    allowed, fault = f"setup_s allows {setup_us / 1000:g} ms", None
    if usual_us > setup_us + CALL_US:
        fault = f"it takes {in_ms(usual_us)} to switch, and {allowed}"
    elif len(slow_us) > max(1, RARE * len(switchings)):
        fault = (
            f"it took up to {in_ms(max(slow_us))} to switch for {len(slow_us)} of"
            f" {len(switchings)} attempts, and {allowed}"
        )
    most_us = max(each.took_us for each in switchings)
    detail = f"it takes {in_ms(usual_us)} (median), {in_ms(most_us)} at most; {allowed}"
    return judge(SWITCHES, fault, detail)


def _switchings(made: Sequence[Call], stalls: StallMeter) -> Iterator[_Switching]:
    last: dict[tuple[str, int], Call] = {}
    for call in made:
        attempt = call.argument
        before, last[_lane_of(attempt)] = last.get(_lane_of(attempt)), call
        if call.method != "begin" or call.fault:
            continue
        took_us, its_us = call.took_us, own_us(call, stalls)
        if before and before.method == "end":
            gap_us = attempt.start_us - before.argument.end_us
            took_us += max(0, before.took_us - gap_us)
            its_us += max(0, own_us(before, stalls) - gap_us)
        joined = set(before.argument.task.neighbours) if before else set()
        yield _Switching(took_us, its_us, joined != set(attempt.task.neighbours))


def _lane_of(attempt: Attempt) -> tuple[str, int]:
    return attempt.component, attempt.channel
