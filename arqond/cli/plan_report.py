"""What `arqond plan` prints."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np

from arqond.cli.tables import Printer
from arqond.demands.record import Record
from arqond.model.demand import Status
from arqond.model.reason import Offer
from arqond.model.schedule import Schedule
from arqond.model.time import to_seconds
from arqond.planning.forecast import Forecast
from arqond.wording import counted

_MAX_ROWS = 1000
_ATTEMPTS_A_PIECE = 10_000


def json_pieces(forecast: Forecast, with_schedule: bool) -> Iterator[str]:
    """One JSON object, in pieces: as dictionaries, 500,000 attempts would take 200 MB."""
    yield '{"demands": ' + json.dumps([_decision(record) for record in forecast.decisions])
    if with_schedule and (schedule := forecast.schedule) is not None:
        names = {record.id: record.demand.session for record in forecast.decisions}
        yield f', "schedule": {{"interval": {schedule.interval}, "attempts": ['
        yield from _attempts(schedule, "demand", names)
        yield '], "calibrations": ['
        yield from _attempts(schedule, "calibration", dict(forecast.calibrations))
        yield "]}"
    yield "}\n"


def _decision(record: Record) -> dict[str, object]:
    entry: dict[str, object] = {"name": record.demand.session, "status": record.status}
    if agreement := record.agreement:
        task = agreement.task
        entry |= {
            "path": task.path,
            "attempt_us": task.attempt_us,
            "success_probability": agreement.probability,
            "attempts_per_interval": task.allocation,
            "first_interval": task.first_interval,
            "last_interval": task.last_interval,
            "setup_us": agreement.route.setup_us,
            "rate_hz": agreement.route.rate_hz,
            "fidelity": agreement.route.fidelity,
            "service_error": agreement.service_error,
        }
    elif record.reason:
        details = {key: value for key, value in asdict(record.reason).items() if value is not None}
        entry |= {"reason": details.pop("message"), **details}
    return entry


def _attempts(schedule: Schedule, key: str, names: dict[int, str]) -> Iterator[str]:
    """The attempts of the tasks that `names` holds, without the list's brackets."""
    openings = [f'{{"{key}": {json.dumps(names.get(task.id))}' for task in schedule.tasks]
    named = np.array([task.id in names for task in schedule.tasks], dtype=np.bool_)
    rows = np.flatnonzero(named[schedule.task])
    columns = schedule.task, schedule.start_us, schedule.end_us(), schedule.bonus
    for first in range(0, len(rows), _ATTEMPTS_A_PIECE):
        piece = (column[rows[first : first + _ATTEMPTS_A_PIECE]].tolist() for column in columns)
        yield (", " if first else "") + ", ".join(
            f'{openings[task]}, "start_us": {start_us}, "end_us": {end_us}, '
            f'"bonus": {"true" if bonus else "false"}}}'
            for task, start_us, end_us, bonus in zip(*piece, strict=True)
        )


def print_tables(forecast: Forecast, html: Path | None) -> None:
    printer = Printer(_MAX_ROWS)
    _print_decisions(printer, forecast.decisions)
    if forecast.schedule is not None:
        _print_schedule(printer, forecast, forecast.schedule)
    counts = Counter(record.status for record in forecast.decisions)
    printer.line(
        f"{counted(len(forecast.decisions), 'demand')}: {counts[Status.ACCEPTED]:,} accepted, "
        f"{counts[Status.REJECTED]:,} rejected, {counts[Status.FAILED]:,} failed.",
        "bold",
    )
    if html:
        printer.line(f"The chart is in {html}")


def _print_decisions(printer: Printer, decisions: list[Record]) -> None:
    accepted, rejected, failed = [], [], []
    for record in decisions:
        name, reason = record.demand.session, record.reason
        if agreement := record.agreement:
            task = agreement.task
            size = task.attempt_us / 1000, float(f"{agreement.probability:.3g}"), task.allocation
            intervals = f"{task.first_interval}-{task.last_interval}"
            accepted.append((name, *size, intervals, " > ".join(task.path)))
        elif reason and record.status is Status.REJECTED:
            offers = " or ".join(_change(record, offer) for offer in reason.offers)
            load = round(100 * (reason.load or 0))
            rejected.append((name, reason.bottleneck or "", load, offers or "none found"))
        elif reason:
            failed.append((name, reason.code, reason.message))
    printer.table(
        ("Accepted", "Attempt (ms)", "Success", "Per interval", "Intervals", "Path"), accepted
    )
    printer.table(("Rejected", "Bottleneck", "Reserved (%)", "Counter-offer"), rejected)
    printer.table(("Failed", "Code", "Reason"), failed)


def _change(record: Record, offer: Offer) -> str:
    """In the words of the demands file, so that it can be copied there."""
    changes = []
    if offer.expiry_us != record.demand.expiry_us:
        changes.append(f"expiry_s {to_seconds(offer.expiry_us):.16g}")
    if offer.instances != record.demand.instances:
        changes.append(f"instances {offer.instances}")
    return " with ".join(changes)


def _print_schedule(printer: Printer, forecast: Forecast, schedule: Schedule) -> None:
    names = {record.id: record.demand.session for record in forecast.decisions}
    names |= {task_id: f"{name} (calibration)" for task_id, name in forecast.calibrations.items()}
    bonus, bonus_us, minimal_us = schedule.bonus_attempts(), schedule.bonus_us(), Counter[str]()
    for task in schedule.tasks:
        minimal_us.update(dict.fromkeys(task.path, task.busy_us))

    def percent(busy_us: int) -> float:
        return round(100 * busy_us / schedule.interval_us, 1)

    printer.line(
        f"Interval {schedule.interval} has {counted(len(schedule), 'attempt')}"
        + (f", {sum(bonus):,} of them bonus." if len(schedule) else "."),
        "bold",
    )
    printer.line("")
    printer.table(
        ("Scheduled", "Minimal attempts", "Bonus attempts"),
        [(names[t.id], t.allocation, n) for t, n in zip(schedule.tasks, bonus, strict=True)],
    )
    printer.table(
        ("Component", "Minimal (%)", "Bonus (%)"),
        [(name, percent(busy), percent(bonus_us[name])) for name, busy in minimal_us.most_common()],
    )
