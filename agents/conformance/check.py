"""The check that a lab runs on its driver: what its calls in a rehearsal show."""

from bisect import bisect_right
from collections.abc import Hashable, Iterator, Sequence, Set
from statistics import median

from agents.conformance.findings import UNSEEN_US, Finding, first_fault, judge, own_us, slowest
from agents.conformance.recording import Call
from agents.conformance.rehearsal import Rehearsal
from agents.conformance.sample import SampleSchedules
from agents.conformance.timing import timing
from agents.device.config import CheckConfig
from agents.device.driver import Driver, attempt_method, overrides, warn_of_uncalled
from agents.device.faults import FIRST_TRIAL_S
from agents.stalls import StallMeter
from agents.timetable import Attempt, attempts_of, ends_us, only
from agents.units import Clock, wall_clock_us
from arqond.model.features import CHANNELS
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_us

FEWEST_FOR_A_MEDIAN = 3


async def check_driver(
    driver: Driver, name: str, sample: CheckConfig, clock: Clock = wall_clock_us
) -> list[Finding]:
    """Takes five short intervals, and really drives the device."""
    played = Rehearsal(driver, name, sample, clock)
    await played.run()
    calls, parts, stalls, loaded = played.calls, played.parts, played.stalls, played.loaded
    opened = _returned("opens", driver, "open", calls)
    if opened.result == "fail":
        return [opened]
    warn_of_uncalled(driver)
    side_by_side = CHANNELS in played.executor.features
    unready = "; ".join(f"{component}: {why}" for component, why in played.not_ready.items())
    return [
        opened,
        *_loads(driver, calls, parts, stalls),
        *_real_size(calls, played.real, stalls),
        _attempts(driver, calls, parts, stalls, loaded, to_us(sample.attempt_s), side_by_side),
        *timing(driver, calls, stalls, _due(parts, loaded), to_us(sample.setup_s)),
        _long_attempt(driver, calls, parts[0].long.interval),
        _channels(driver, calls, parts, stalls, loaded, side_by_side),
        _calibrations(driver, calls, parts, stalls, loaded),
        _returned("drops ended demands", driver, "cancel", calls),
        _checks_device(driver, calls),
        judge("is ready", unready, f"{len(played.host.measurements)} measurements reported"),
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
        fault = first_fault(loads) or ("not loaded before it began" if late else None)
        yield judge(check, fault, slowest(loads))


def _real_size(
    calls: Sequence[Call], real: Sequence[ComponentSchedule], stalls: StallMeter
) -> Iterator[Finding]:
    if not real:
        return
    # The empty schedules that take these back are not judged.
    loads = [call for call in _loads_of(real, calls) if len(call.argument)]
    took_us, fault = sum(own_us(call, stalls) for call in loads), first_fault(loads)
    if not fault and (len(loads) < len(real) or took_us > real[0].interval_us):
        fault = "loading it takes longer than interval_s"
    yield judge(
        "loads an interval of real size", fault, f"{len(real[0]):,} attempts; {slowest(loads)}"
    )


def _loads_of(schedules: Sequence[ComponentSchedule], calls: Sequence[Call]) -> list[Call]:
    names = {(each.component, each.interval) for each in schedules}
    loads = (call for call in calls if call.method == "load")
    return [call for call in loads if (call.argument.component, call.argument.interval) in names]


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
    due = _due(parts, loaded)
    skipped = due - {attempt for call in made for attempt in call.attempts}
    fault = (
        first_fault(made)
        or _too_late(made, stalls, driver.lead_us, due, skipped, side_by_side)
        # Unless each channel has a thread, a hub's components share one.
        or _too_slow(packed, stalls, attempt_us / (1 if side_by_side else len(parts)))
    )
    if not (fault or packed):
        return Finding(check, "skip", "the full interval was missed: a late load, or a busy host")
    excused = f"; {len(skipped)} skipped for this host's delays" if skipped else ""
    return judge(check, fault, f"{len(due)} attempts; {slowest(made)}{excused}")


def _long_attempt(driver: Driver, calls: Sequence[Call], interval: int) -> Finding:
    check = "takes a stream's long attempt"
    if not (attempt_method(driver) or overrides(driver, "begin")):
        return Finding(check, "skip", "no begin, prepare or prepare_batch method")
    made = [call for call in _told(calls, interval) if call.attempts[-1].channel == 0]
    if not made:
        return Finding(check, "skip", "it was missed: a late load or call, or a busy host")
    return judge(check, first_fault(made), slowest(made))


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
    if not (attempt_method(driver) or overrides(driver, "begin")):
        return Finding(check, "skip", "no begin, prepare or prepare_batch method")
    made = [call for call in _told(calls, parts[0].long.interval) if call.attempts[-1].channel]
    due = {a for part in parts if part.long in loaded for a in attempts_of(part.long) if a.channel}
    fault = first_fault(made)
    if attempt_method(driver):
        ahead = _prepared(made, parts[0].long.interval)
        skipped = due - {attempt for call in ahead for attempt in call.attempts}
        fault = fault or _too_late(ahead, stalls, driver.lead_us, due, skipped, True)
    if not (fault or made):
        return Finding(check, "skip", "nothing overlapped: one channel, a late load or a busy host")
    return judge(check, fault, f"{len(due)} attempts beside a long one; {slowest(made)}")


def _prepared(calls: Sequence[Call], *intervals: int) -> list[Call]:
    return [call for call in _told(calls, *intervals) if call.method.startswith("prepare")]


def _told(calls: Sequence[Call], *intervals: int) -> list[Call]:
    made = (call for call in calls if call.method.startswith(("prepare", "begin", "end")))
    return [call for call in made if any(a.interval in intervals for a in call.attempts)]


def _too_slow(calls: Sequence[Call], stalls: StallMeter, allowed_us: float) -> str | None:
    """For attempts back to back. A long lead absorbs a backlog for a while, but not for good."""
    if not calls:
        return None
    each_us = sum(own_us(call, stalls) for call in calls) / sum(len(c.attempts) for c in calls)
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
            free_us.append(max(free_us[-1], start_us - lead_us) + own_us(call, stalls))
        missed_us = (each.start_us for each in skipped if thread_of(each) == thread)
        own += sum(free_us[bisect_right(starts_us, at_us)] > at_us for at_us in missed_us)
    if own:
        return f"{own} of {len(due)} attempts could not be handed over before their start"
    unexplained = sum(not stalls.within_us(a.start_us - lead_us, a.start_us) for a in skipped)
    if unexplained > len(due) / 2:
        return f"a lead_us of {lead_us} is too short for {unexplained} of {len(due)} attempts"
    return None


def _due(parts: Sequence[SampleSchedules], loaded: Set[ComponentSchedule]) -> set[Attempt]:
    return {a for part in parts for kept in _kept(part, loaded) for a in attempts_of(kept)}


def _kept(part: SampleSchedules, loaded: Set[ComponentSchedule]) -> Iterator[ComponentSchedule]:
    """A load that fails or is late has its own finding."""
    for schedule in loaded & {part.mixed, part.full}:
        yield only(schedule, lambda task: task.demand not in (None, part.ending))


def _calibrations(
    driver: Driver,
    calls: Sequence[Call],
    parts: Sequence[SampleSchedules],
    stalls: StallMeter,
    loaded: Set[ComponentSchedule],
) -> Finding:
    check = "calibrates"
    if not overrides(driver, "calibrate"):
        return Finding(check, "skip", "no calibrate method")
    made = [call for call in calls if call.method == "calibrate"]
    missed = (_unreached(part.mixed, calls, stalls, loaded, driver.lead_us) for part in parts)
    fault = first_fault(made) or next(filter(None, missed), None)
    if not (fault or made):
        return Finding(check, "skip", "its slots were missed while this host stalled")
    return judge(check, fault, slowest(made))


def _unreached(
    schedule: ComponentSchedule,
    calls: Sequence[Call],
    stalls: StallMeter,
    loaded: Set[ComponentSchedule],
    lead_us: int,
) -> str | None:
    """Why the slot at the schedule's start got no call, unless the host explains that."""
    slot = next(attempts_of(schedule))
    made = [c for c in calls if c.method == "calibrate" and c.argument.component == slot.component]
    if any(call.argument == slot for call in made):
        return None
    if schedule not in loaded:
        why, is_own = "load failed or was late", not _is_late_for_stalls(schedule, calls, stalls)
    elif made:
        freed_us = made[-1].ended_us or slot.end_us
        over_us = freed_us - slot.start_us - stalls.within_us(slot.start_us, freed_us)
        why, is_own = "calibrate overran the slot before it", over_us > UNSEEN_US
    else:
        why = "an earlier call held it up"
        is_own = not stalls.within_us(slot.start_us - lead_us, slot.end_us)
    return f"the slot of {slot.component} was never reached: {why}" if is_own else None


def _is_late_for_stalls(
    schedule: ComponentSchedule, calls: Sequence[Call], stalls: StallMeter
) -> bool:
    if not (loads := _loads_of([schedule], calls)):
        return stalls.within_us(0, ends_us(schedule)) >= schedule.interval_us
    end_us = loads[0].ended_us
    return end_us is not None and end_us - stalls.within_us(0, end_us) < schedule.begins_us


def _checks_device(driver: Driver, calls: Sequence[Call]) -> Finding:
    check = "checks its device"
    if overrides(driver, "check_device"):
        return _returned(check, driver, "check_device", calls)
    why = f"no check_device method, so a dead device is tried again after {FIRST_TRIAL_S:g} s"
    return Finding(check, "skip", why)


def _returned(check: str, driver: Driver, method: str, calls: Sequence[Call]) -> Finding:
    if not overrides(driver, method):
        return Finding(check, "skip", f"no {method} method")
    made = [call for call in calls if call.method == method]
    fault = first_fault(made) if made else f"{method} was never reached: an earlier call failed"
    return judge(check, fault, slowest(made))
