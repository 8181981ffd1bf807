"""Structured logs on standard error, and what the controller's events look like in them."""

import logging
import math
import sys
import time
from collections import Counter
from collections.abc import Iterable

import structlog
from structlog.typing import Processor

from arqond.controller import events
from arqond.demands.record import Record
from arqond.files.config import Log
from arqond.model.demand import Status
from arqond.model.reason import Code, Reason
from arqond.model.runners import described, node_of, program_of

SKIPS_EVERY_S = 60
_MOST_NAMES = 20

log = structlog.get_logger()


def configure_logging(options: Log) -> None:
    on_terminal = sys.stderr.isatty()
    renderer: Processor = structlog.processors.JSONRenderer()
    if options.format == "console" or (options.format == "auto" and on_terminal):
        # Values are shown as literals, so no peer's text can drive the terminal.
        renderer = structlog.dev.ConsoleRenderer(colors=on_terminal, repr_native_str=True)
    # The standard handler survives a full disk; a plain write would raise.
    logging.basicConfig(format="%(message)s", level=options.level.upper())
    logging.getLogger("asyncio").setLevel(logging.WARNING)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLogger().level),
        logger_factory=structlog.stdlib.LoggerFactory(),
        cache_logger_on_first_use=True,
    )


def log_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("check the network file", cause=warning)


class SkipLog:
    """An overloaded peer tells of skips in every heartbeat, so they are summed between lines."""

    def __init__(self) -> None:
        self._counts = Counter[str]()
        self._due_s = -math.inf

    def add(self, event: events.AttemptsSkipped) -> None:
        self._counts[event.by] += event.count

    def write_if_due(self, now_s: float) -> None:
        if self._counts and now_s >= self._due_s:
            most = dict(self._counts.most_common(_MOST_NAMES))
            log.warning("attempts skipped", attempts=self._counts.total(), by=most)
            self._counts.clear()
            self._due_s = now_s + SKIPS_EVERY_S


_skips = SkipLog()


def _details(reason: Reason) -> dict[str, object]:
    fields = {
        "code": reason.code.value,
        "cause": reason.message,
        "cause_code": reason.cause and reason.cause.value,
        "attempts_scheduled": reason.attempts_scheduled,
        "attempts_run": reason.attempts_run,
        "packets_expected": reason.packets_expected,
        "packets_reported": reason.packets_reported,
    }
    return {key: value for key, value in fields.items() if value is not None}


def _is_trouble(record: Record) -> bool:
    """An end node's program need not run before its booking."""
    if not (reason := record.reason):
        return False
    is_away = record.is_at_risk and reason.component in record.demand.ends
    return not is_away and reason.code not in (Code.AMENDED, Code.PROMISE_RESTORED)


def log_event(event: events.Event) -> None:
    match event:
        case events.DemandChanged(record) if record.status is not Status.REGISTERED:
            reason = record.reason
            (log.warning if event.previous.decided and _is_trouble(record) else log.info)(
                f"demand {record.status}",
                demand=record.id,
                source=record.demand.source,
                destination=record.demand.destination,
                **({"revision": record.agreement.revision} if record.agreement else {}),
                **(_details(reason) if reason else {}),
            )
        case events.HealthChanged(runner, fault) if program := program_of(runner):
            said = "program down" if fault else "program up"
            cause = {"cause": fault} if fault else {}
            log.info(said, component=node_of(runner), program=program, **cause)
        case events.HealthChanged(component, None):
            log.info("component up", component=component)
        case events.HealthChanged(component, fault):
            log.warning("component down", component=component, cause=fault)
        case events.Drifted(subject):
            log.warning("measured rate or fidelity changed", subject=list(subject))
        case events.YieldJudged(path, was_hz, rate_hz) if rate_hz < was_hz:
            log.warning("path yields too little", path=list(path), was_hz=was_hz, rate_hz=rate_hz)
        case events.YieldJudged(path, was_hz, rate_hz):
            log.info("path yields more again", path=list(path), was_hz=was_hz, rate_hz=rate_hz)
        case events.AttemptsSkipped():
            _skips.add(event)
        case events.CalibrationUnplanned(name, cause):
            log.warning("calibration does not fit", name=name, cause=cause)
        case events.MaintenanceChanged(component, None):
            log.info("maintenance ended", component=component)
        case events.MaintenanceChanged(component, name):
            log.info("maintenance began", component=component, name=name)
        case events.BookingRefused(cause):
            log.error("a booking broke a rule, and is kept out of the plan", cause=cause)
        case events.StorageChanged(None):
            log.info("the state can be written again")
        case events.StorageChanged(fault):
            log.error("cannot write the state; refusing new demands", cause=fault)
        case events.IntervalsBegun() if event.late or event.breached or event.unacknowledged:
            log.warning(
                "interval not fully served",
                interval=event.last,
                late=event.late,
                breached=event.breached,
                unacknowledged=[*map(described, event.unacknowledged[:_MOST_NAMES])],
            )
    # Each interval brings events, so the last skips are written even if no more follow.
    _skips.write_if_due(time.monotonic())
