"""The check that a lab runs on its driver: the agent's own executor, fed sample schedules."""

from bisect import bisect_right
from collections.abc import Hashable, Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from statistics import median
from typing import Literal

import anyio

from agents.concurrency import background
from agents.conformance.recording import Call, recording
from agents.conformance.sample import (
    SampleSchedules,
    channel_count,
    paths_by_component,
    sample_schedules,
)
from agents.device.config import CheckConfig
from agents.device.driver import Driver, Host, attempt_method, overrides
from agents.device.executor import DriverFailed, Executor
from agents.stalls import StallMeter
from agents.timetable import Attempt, attempts_of, ends_us, only
from agents.units import Clock, wall_clock_us
from arqond.model.features import CHANNELS
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_seconds, to_us

OPEN_S = 120.0
FEWEST_FOR_A_MEDIAN = 3


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["pass", "fail", "skip"]
    detail: str


async def check_driver(
    driver: Driver, name: str, sample: CheckConfig, clock: Clock = wall_clock_us
) -> list[Finding]:
    """Takes five of the sample's intervals, and really drives the device."""
    paths = paths_by_component(sample, name)
    calls: list[Call] = []
    parts: list[SampleSchedules] = []
    host = Host(name, clock, lambda: None)
    stalls = StallMeter(clock)
    loaded: set[ComponentSchedule] = set()

    def taken(schedule: ComponentSchedule) -> None:
        if clock() < schedule.begins_us:
            loaded.add(schedule)

    # The driver is to keep up with every attempt, so none is dropped to spare it.
    executor = Executor(recording(driver, calls, clock), host, taken, sheds=False)

    async def sleep_until(time_us: int) -> None:
        await anyio.sleep(max(0.0, to_seconds(time_us - clock())))

    with suppress(DriverFailed), anyio.move_on_after(OPEN_S) as opening:
        async with executor.running(), background() as tasks:
            tasks.start_soon(stalls.run)
            opening.deadline = float("inf")
            host.components, now_us, first_demand = tuple(paths), clock(), 1
            channels = channel_count(sample, executor.features)
            for component, through in paths.items():
                parts.append(
                    sample_schedules(sample, component, through, channels, first_demand, now_us)
                )
                first_demand = parts[-1].ending + 1
            for part in parts:
                for schedule in part.schedules:
                    executor.offer(schedule)
            await sleep_until(parts[0].mixed.begins_us + parts[0].mixed.interval_us // 2)
            # The daemon may also name a demand that was never loaded.
            executor.skip([*(part.ending for part in parts), first_demand])
            await sleep_until(ends_us(parts[0].long))
            # Calls that the host held up get that time to finish.
            await anyio.sleep(min(to_seconds(stalls.total_us), sample.interval_s))
            not_ready = host.not_ready()
    opened = _returned("opens", driver, "open", calls)
    if opened.result == "fail":
        return [opened]
    side_by_side = CHANNELS in executor.features
    unready = "; ".join(f"{component}: {why}" for component, why in not_ready.items())
    return [
        opened,
        *_loads(driver, calls, parts, stalls),
        _attempts(driver, calls, parts, stalls, loaded, to_us(sample.attempt_s), side_by_side),
        _long_attempt(driver, calls, parts[0].long.interval),
        _channels(driver, calls, parts, stalls, loaded, side_by_side),
        _calibrations(driver, calls),
        _returned("drops ended demands", driver, "cancel", calls),
        _judge("is ready", unready, f"{len(host.measurements)} measurements reported"),
        _returned("closes", driver, "close", calls),
    ]


def _loads(
    driver: Driver, calls: Sequence[Call], parts: Sequence[SampleSchedules], stalls: StallMeter
) -> Iterator[Finding]:
    kinds = {
        "loads an interval that has begun": parts[0].begun,
        "loads an empty interval": parts[0].empty,
        "loads a mixed interval in time": parts[0].mixed,
        "loads a full interval in time": parts[0].full,
        "loads a long attempt in time": parts[0].long,
    }
    for check, like in kinds.items():
        loads = [c for c in calls if c.method == "load" and c.argument.interval == like.interval]
        timed = like.interval >= parts[0].mixed.interval
        # An interval that is over is not loaded, so a stall as long as one may explain that.
        owed = timed and stalls.within_us(0, ends_us(like)) < like.interval_us
        if not overrides(driver, "load") or not (loads or owed):
            why = "it was over before its turn" if overrides(driver, "load") else "no load method"
            yield Finding(check, "skip", why)
            continue
        ends = [call.ended_us for call in loads if call.ended_us is not None]
        in_time = sum(end - stalls.within_us(0, end) < like.begins_us for end in ends)
        late = timed and in_time < len(parts)
        fault = _first_fault(loads) or ("not loaded before it began" if late else None)
        yield _judge(check, fault, _slowest(loads))


def _attempts(
    driver: Driver,
    calls: Sequence[Call],
    parts: Sequence[SampleSchedules],
    stalls: StallMeter,
    loaded: Set[ComponentSchedule],
    attempt_us: int,
    side_by_side: bool,
) -> Finding:
    check = "keeps up with the attempts"
    if not attempt_method(driver):
        return Finding(check, "skip", "no prepare or prepare_batch method")
    made = _prepared(calls, parts[0].mixed.interval, parts[0].full.interval)
    packed = _prepared(made, parts[0].full.interval)
    due = {a for part in parts for kept in _kept(part, loaded) for a in attempts_of(kept)}
    skipped = due - {attempt for call in made for attempt in call.attempts}
    fault = (
        _first_fault(made)
        or _too_late(made, stalls, driver.lead_us, due, skipped, side_by_side)
        # Unless each channel has a thread, a hub's components share one.
        or _too_slow(packed, stalls, attempt_us / (1 if side_by_side else len(parts)))
    )
    if not (fault or packed):
        return Finding(check, "skip", "the full interval was missed: a late load, or a busy host")
    excused = f"; {len(skipped)} skipped for this host's delays" if skipped else ""
    return _judge(check, fault, f"{len(due)} attempts; {_slowest(made)}{excused}")


def _long_attempt(driver: Driver, calls: Sequence[Call], interval: int) -> Finding:
    check = "takes a stream's long attempt"
    if not attempt_method(driver):
        return Finding(check, "skip", "no prepare or prepare_batch method")
    made = [call for call in _prepared(calls, interval) if call.attempts[-1].channel == 0]
    if not made:
        return Finding(check, "skip", "it was missed: a late load or call, or a busy host")
    return _judge(check, _first_fault(made), _slowest(made))


def _channels(
    driver: Driver,
    calls: Sequence[Call],
    parts: Sequence[SampleSchedules],
    stalls: StallMeter,
    loaded: Set[ComponentSchedule],
    side_by_side: bool,
) -> Finding:
    check = "runs channels side by side"
    if not side_by_side:
        return Finding(check, "skip", f"its features lack {CHANNELS!r}")
    if not attempt_method(driver):
        return Finding(check, "skip", "no prepare or prepare_batch method")
    made = [call for call in _prepared(calls, parts[0].long.interval) if call.attempts[-1].channel]
    due = {a for part in parts if part.long in loaded for a in attempts_of(part.long) if a.channel}
    skipped = due - {attempt for call in made for attempt in call.attempts}
    fault = _first_fault(made) or _too_late(made, stalls, driver.lead_us, due, skipped, True)
    if not (fault or made):
        return Finding(check, "skip", "nothing overlapped: one channel, a late load or a busy host")
    return _judge(check, fault, f"{len(due)} attempts beside a long one; {_slowest(made)}")


def _prepared(calls: Sequence[Call], *intervals: int) -> list[Call]:
    made = (call for call in calls if call.method.startswith("prepare"))
    return [call for call in made if any(a.interval in intervals for a in call.attempts)]


def _too_slow(calls: Sequence[Call], stalls: StallMeter, allowed_us: float) -> str | None:
    """For attempts back to back. A long lead absorbs a backlog for a while, but not for good."""
    if not calls:
        return None
    each_us = sum(_own_us(call, stalls) for call in calls) / sum(len(c.attempts) for c in calls)
    if len(calls) >= FEWEST_FOR_A_MEDIAN:
        # Waiting while holding the global lock looks like a stall, but stalls spare most calls.
        each_us = max(each_us, median(call.took_us / len(call.attempts) for call in calls))
    if each_us <= allowed_us:
        return None
    return (
        f"it takes {each_us / 1000:.1f} ms an attempt, and one comes every {allowed_us / 1000:g} ms"
    )


def _too_late(
    calls: Sequence[Call],
    stalls: StallMeter,
    lead_us: int,
    due: Set[Attempt],
    skipped: Set[Attempt],
    side_by_side: bool,
) -> str | None:
    """Replays the calls as on a host that never stalls, to see which skips are the driver's."""

    def thread_of(attempt: Attempt) -> Hashable:
        return (attempt.component, attempt.channel) if side_by_side else None

    own = 0
    for thread in set(map(thread_of, skipped)):
        made = [call for call in calls if thread_of(call.attempts[0]) == thread]
        starts_us = [call.attempts[0].start_us for call in made]
        free_us = [0]
        for call, start_us in zip(made, starts_us, strict=True):
            free_us.append(max(free_us[-1], start_us - lead_us) + _own_us(call, stalls))
        missed_us = (each.start_us for each in skipped if thread_of(each) == thread)
        own += sum(free_us[bisect_right(starts_us, at_us)] > at_us for at_us in missed_us)
    if own:
        return f"{own} of {len(due)} attempts could not be handed over before their start"
    unexplained = sum(not stalls.within_us(a.start_us - lead_us, a.start_us) for a in skipped)
    if unexplained > len(due) / 2:
        return f"a lead_us of {lead_us} is too short for {unexplained} of {len(due)} attempts"
    return None


def _own_us(call: Call, stalls: StallMeter) -> int:
    """A driver is judged by its own time, and not by the host's."""
    return call.took_us - stalls.within_us(call.began_us, call.began_us + call.took_us)


def _kept(part: SampleSchedules, loaded: Set[ComponentSchedule]) -> Iterator[ComponentSchedule]:
    """A load that fails or is late has its own finding."""
    for schedule in loaded & {part.mixed, part.full}:
        yield only(schedule, lambda task: task.demand not in (None, part.ending))


def _calibrations(driver: Driver, calls: Sequence[Call]) -> Finding:
    # A component calibrates on its own thread, so no other call can make it miss its first slot.
    if overrides(driver, "calibrate") and all(call.method != "calibrate" for call in calls):
        return Finding("calibrates", "skip", "its slots were missed: a late load, or a busy host")
    return _returned("calibrates", driver, "calibrate", calls)


def _returned(check: str, driver: Driver, method: str, calls: Sequence[Call]) -> Finding:
    if not overrides(driver, method):
        return Finding(check, "skip", f"no {method} method")
    made = [call for call in calls if call.method == method]
    fault = _first_fault(made) if made else f"{method} was never reached: an earlier call failed"
    return _judge(check, fault, _slowest(made))


def _judge(check: str, fault: str | None, detail: str) -> Finding:
    return Finding(check, "fail", fault) if fault else Finding(check, "pass", detail)


def _first_fault(calls: Sequence[Call]) -> str | None:
    return next((call.fault for call in calls if call.fault), None)


def _slowest(calls: Sequence[Call]) -> str:
    took_us = max((call.took_us for call in calls), default=0)
    return f"slowest call {took_us / 1000:.1f} ms"
