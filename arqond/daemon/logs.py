"""Structured logs on standard error, and what the controller's events look like in them."""

import logging
import sys

import structlog
from structlog.typing import Processor

from arqond.controller import events
from arqond.demands.record import Record
from arqond.files.config import Log
from arqond.model.demand import Status
from arqond.model.reason import Code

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
                **({"code": reason.code.value, "cause": reason.message} if reason else {}),
            )
        case events.HealthChanged(component, None):
            log.info("component up", component=component)
        case events.HealthChanged(component, fault):
            log.warning("component down", component=component, cause=fault)
        case events.Drifted(subject):
            log.warning("capabilities drifted", subject=list(subject))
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
                unacknowledged=list(event.unacknowledged[:20]),
            )
