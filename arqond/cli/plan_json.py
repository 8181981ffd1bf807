"""What `arqond plan` prints for scripts."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict

import numpy as np

from arqond.demands.record import Record
from arqond.model.reason import Offer
from arqond.model.schedule import Schedule
from arqond.planning.forecast import Forecast, Scheduled
from arqond.protocol.views import MAX_SPANS

_ATTEMPTS_A_PIECE = 10_000


def json_pieces(
    forecast: Forecast, interval_us: int, one: Scheduled | None, many: Iterable[Scheduled] | None
) -> Iterator[str]:
    """One JSON object, in pieces: as dictionaries, 500,000 attempts would take 200 MB."""
    names = forecast.names()
    yield f'{{"path_model": "{forecast.path_model}", "demands": ['
    for number, record in enumerate(forecast.decisions):
        yield (", " if number else "") + json.dumps(_decision(record, names, interval_us))
    yield "]"
    if one:
        yield ', "schedule": '
        yield from _schedule(one, names)
    if many is not None:
        yield ', "schedules": ['
        for number, each in enumerate(many):
            yield ", " if number else ""
            yield from _schedule(each, names)
        yield "]"
    yield "}\n"


def _decision(record: Record, names: Mapping[int, str], interval_us: int) -> dict[str, object]:
    entry: dict[str, object] = {"name": record.demand.session, "status": record.status}
    if agreement := record.agreement:
        task = agreement.task
        pauses = task.unserved(MAX_SPANS + 1)
        entry |= {
            "path": task.path,
            "attempt_us": task.attempt_us,
            "success_probability": agreement.probability,
            "attempts_per_interval": task.allocation,
            "first_interval": task.first_interval,
            "last_interval": task.last_interval,
            "served_intervals": task.served_intervals,
            "pauses": pauses[:MAX_SPANS],
            "pauses_truncated": len(pauses) > MAX_SPANS,
            "setup_us": agreement.route.setup_us,
            "rate_hz": agreement.route.rate_hz,
            "fidelity": agreement.route.fidelity,
            "service_error": agreement.service_error,
            "stream": record.demand.stream,
            "share": record.demand.share,
            "channels": task.channel_numbers,
            "packets_per_attempt": agreement.packets_per_attempt,
            "packet_rate_hz": agreement.packet_rate_hz(interval_us),
            "peak_packet_rate_hz": agreement.peak_packet_rate_hz,
        }
    elif reason := record.reason:
        details = {key: value for key, value in asdict(reason).items() if value is not None}
        details["in_the_way"] = [names[id] for id in reason.in_the_way]
        details["offers"] = [_offer(offer) for offer in reason.offers]
        entry |= {"reason": details.pop("message"), **details}
    return entry


def _offer(offer: Offer) -> dict[str, object]:
    size = {"instances": offer.instances} if offer.share is None else {"share": offer.share}
    return {"expiry_us": offer.expiry_us, **size}


def _schedule(scheduled: Scheduled, names: Mapping[int, str]) -> Iterator[str]:
    schedule, snapshot = scheduled.schedule, scheduled.snapshot
    # A calibration that an interval's end cuts is listed once, whole, where it begins.
    whole_us = snapshot.run_lengths_us
    begun = {id: name for id, name in snapshot.calibrations.items() if whole_us.get(id) != 0}
    yield f'{{"interval": {schedule.interval}, "attempts": ['
    yield from _attempts(schedule, "demand", names, {})
    yield '], "calibrations": ['
    yield from _attempts(schedule, "calibration", begun, whole_us)
    yield "]}"


def _attempts(
    schedule: Schedule, key: str, names: Mapping[int, str], whole_us: Mapping[int, int]
) -> Iterator[str]:
    """The attempts of the tasks that `names` holds, without the list's brackets."""
    openings = [f'{{"{key}": {json.dumps(names.get(task.id))}' for task in schedule.tasks]
    runs_us = np.array([whole_us.get(task.id, 0) for task in schedule.tasks], dtype=np.int64)
    ends_us = schedule.start_us + np.maximum(schedule.lengths_us(), runs_us[schedule.task])
    named = np.array([task.id in names for task in schedule.tasks], dtype=np.bool_)
    rows = np.flatnonzero(named[schedule.task])
    columns = schedule.task, schedule.start_us, ends_us, schedule.bonus
    for first in range(0, len(rows), _ATTEMPTS_A_PIECE):
        piece = (column[rows[first : first + _ATTEMPTS_A_PIECE]].tolist() for column in columns)
        yield (", " if first else "") + ", ".join(
            f'{openings[task]}, "start_us": {start_us}, "end_us": {end_us}, '
            f'"bonus": {"true" if bonus else "false"}}}'
            for task, start_us, end_us, bonus in zip(*piece, strict=True)
        )
