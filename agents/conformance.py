"""The check that a lab runs on its driver: the agent's own executor, fed sample schedules."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import anyio

from agents.config import Sample
from agents.driver import METHODS, Driver, Host, overrides
from agents.executor import DriverFailed, Executor
from agents.sample import Script, paths_by_component, script
from agents.timetable import attempts_of, ends_us, only
from agents.units import Clock, wall_clock_us
from arqond.model.schedule import ComponentSchedule
from arqond.model.time import to_seconds

OPEN_S = 120.0


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["pass", "fail", "skip"]
    detail: str


@dataclass
class _Call:
    method: str
    argument: Any
    began_us: int
    ended_us: int | None = None
    error: str | None = None

    @property
    def fault(self) -> str | None:
        if self.error is not None:
            return f"{self.method} raised {self.error}"
        return f"{self.method} did not return in time" if self.ended_us is None else None


async def check_driver(
    driver: Driver, name: str, sample: Sample, clock: Clock = wall_clock_us
) -> list[Finding]:
    """Takes four of the sample's intervals, and really drives the device."""
    paths = paths_by_component(sample, name)
    calls: list[_Call] = []
    scripts: list[Script] = []
    host = Host(name, clock, lambda: None)
    executor = Executor(_recording(driver, calls, clock), host, lambda schedule: None)

    async def sleep_until(time_us: int) -> None:
        await anyio.sleep(max(0.0, to_seconds(time_us - clock())))

    with suppress(DriverFailed), anyio.move_on_after(OPEN_S) as opening:
        async with executor.running():
            opening.deadline = float("inf")
            host.components, now_us, first_demand = tuple(paths), clock(), 1
            for component, through in paths.items():
                scripts.append(script(sample, component, through, first_demand, now_us))
                first_demand = scripts[-1].ending + 1
            for part in scripts:
                for schedule in (part.begun, part.empty, part.mixed, part.full):
                    executor.offer(schedule)
            await sleep_until(scripts[0].mixed.begins_us + scripts[0].mixed.interval_us // 2)
            # The daemon may also name a demand that was never loaded.
            executor.skip([*(part.ending for part in scripts), first_demand])
            await sleep_until(ends_us(scripts[0].full))
            not_ready = host.not_ready()
    opened = _returned("opens", driver, "open", calls)
    if opened.result == "fail":
        return [opened]
    unready = "; ".join(f"{component}: {why}" for component, why in not_ready.items())
    return [
        opened,
        *_loads(driver, calls, scripts),
        _attempts(driver, calls, scripts),
        _calibrations(driver, calls, scripts),
        _returned("drops ended demands", driver, "cancel", calls),
        _judge("is ready", unready, f"{len(host.measurements)} measurements reported"),
        _returned("closes", driver, "close", calls),
    ]


def _recording(driver: Driver, calls: list[_Call], clock: Clock) -> Driver:
    """A stand-in that overrides just what the driver does, and notes each call."""

    def noted(method: str) -> Callable[..., None]:
        def call(*arguments: object) -> None:
            calls.append(record := _Call(method, arguments[0] if arguments else None, clock()))
            try:
                getattr(driver, method)(*arguments)
            except BaseException as error:
                record.error = repr(error)
                raise
            record.ended_us = clock()

        return call

    stand_in = Driver()
    stand_in.lead_us, stand_in.batch_us = driver.lead_us, driver.batch_us
    for method in METHODS:
        if overrides(driver, method):
            setattr(stand_in, method, noted(method))
    return stand_in


def _loads(driver: Driver, calls: Sequence[_Call], scripts: Sequence[Script]) -> Iterator[Finding]:
    kinds = {
        "loads an interval that has begun": scripts[0].begun,
        "loads an empty interval": scripts[0].empty,
        "loads a mixed interval in time": scripts[0].mixed,
        "loads a full interval in time": scripts[0].full,
    }
    for check, like in kinds.items():
        loads = [c for c in calls if c.method == "load" and c.argument.interval == like.interval]
        timed = like.interval >= scripts[0].mixed.interval
        if not overrides(driver, "load") or not (loads or timed):
            why = "it was over before its turn" if overrides(driver, "load") else "no load method"
            yield Finding(check, "skip", why)
            continue
        in_time = sum(c.ended_us is not None and c.ended_us < like.begins_us for c in loads)
        late = timed and in_time < len(scripts)
        fault = _first_fault(loads) or ("not loaded before it began" if late else None)
        yield _judge(check, fault, _slowest(loads))


def _attempts(driver: Driver, calls: Sequence[_Call], scripts: Sequence[Script]) -> Finding:
    check = "keeps up with the attempts"
    batched = overrides(driver, "prepare_batch")
    if not (batched or overrides(driver, "prepare")):
        return Finding(check, "skip", "no prepare or prepare_batch method")
    made = [call for call in calls if call.method.startswith("prepare")]
    got = {a for call in made for a in (call.argument if batched else [call.argument])}
    due = {attempt for part in scripts for s in _kept(part) for attempt in attempts_of(s)}
    late = f"{len(due - got)} of {len(due)} attempts could not be handed over before their start"
    fault = _first_fault(made) or (late if due - got else None)
    return _judge(check, fault, f"{len(due)} attempts; {_slowest(made)}")


def _kept(part: Script) -> Iterator[ComponentSchedule]:
    for schedule in (part.mixed, part.full):
        yield only(schedule, lambda task: task.demand not in (None, part.ending))


def _calibrations(driver: Driver, calls: Sequence[_Call], scripts: Sequence[Script]) -> Finding:
    finding = _returned("calibrates", driver, "calibrate", calls)
    if finding.result == "pass" and sum(c.method == "calibrate" for c in calls) < len(scripts):
        return Finding(finding.check, "fail", "a component's calibration was never reached")
    return finding


def _returned(check: str, driver: Driver, method: str, calls: Sequence[_Call]) -> Finding:
    if not overrides(driver, method):
        return Finding(check, "skip", f"no {method} method")
    made = [call for call in calls if call.method == method]
    fault = _first_fault(made) if made else f"{method} was never reached: an earlier call failed"
    return _judge(check, fault, _slowest(made))


def _judge(check: str, fault: str | None, detail: str) -> Finding:
    return Finding(check, "fail", fault) if fault else Finding(check, "pass", detail)


def _first_fault(calls: Sequence[_Call]) -> str | None:
    return next((call.fault for call in calls if call.fault), None)


def _slowest(calls: Sequence[_Call]) -> str:
    took_us = max(((call.ended_us or call.began_us) - call.began_us for call in calls), default=0)
    return f"slowest call {took_us / 1000:.1f} ms"
