"""What `arqond plan` prints for people."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import islice

import numpy as np

from arqond.cli.tables import Printer
from arqond.demands.record import Record
from arqond.model.channels import component_of
from arqond.model.demand import Demand, Status
from arqond.model.reason import Code, Offer, Reason
from arqond.model.task import Agreement, Task
from arqond.model.time import to_seconds
from arqond.model.zones import END_US, epoch_us, moment_at
from arqond.planning.forecast import Forecast, Scheduled
from arqond.wording import counted, listed

_MAX_ROWS = 1000
_PAUSES_SHOWN = 2


class PlanTables:
    """With a date for time zero, times are dates in its zone. Otherwise they are seconds."""

    def __init__(
        self,
        forecast: Forecast,
        channels: Mapping[str, int],
        interval_us: int,
        zero: datetime | None,
    ) -> None:
        self._forecast, self._interval_us, self._zero = forecast, interval_us, zero
        self._channels, self._names = channels, forecast.names()
        self._printer = Printer(_MAX_ROWS)

    def decisions(self) -> None:
        """Times have tables of their own, so that each table fits a terminal."""
        accepted, streams, served, rejected, crowded, failed, remarks = [], [], [], [], [], [], []
        for record in self._forecast.decisions:
            name, reason = record.demand.session, record.reason
            if agreement := record.agreement:
                place = self._place(agreement.task)
                if record.demand.stream:
                    rates = _stream(record.demand, agreement, self._interval_us)
                    streams.append({"Accepted stream": name, **rates, **place})
                else:
                    accepted.append({"Accepted": name, **_size(agreement), **place})
                if (pauses := _pauses(agreement.task)) or self._zero:
                    served.append(
                        {"Served": name, "When": self._window(agreement.task), "Pauses": pauses}
                    )
            elif reason and record.status is Status.REJECTED:
                rejected.append({"Rejected": name, **_rejection(record, reason)})
                if any((times := self._crowding(reason)).values()):
                    crowded.append({"No room for": name, **times})
                # A load does not explain a group's limit, or maintenance.
                if reason.code is not Code.NO_CAPACITY:
                    remarks.append({"Rejected": name, "Reason": reason.message})
            elif reason:
                failed.append({"Failed": name, "Code": reason.code, "Reason": reason.message})
        for rows in (accepted, streams, served, rejected, crowded, remarks, failed):
            self._table(rows)

    def schedule(self, scheduled: Scheduled) -> None:
        schedule, calibrations = scheduled.schedule, scheduled.snapshot.calibrations
        names = self._names | {id: f"{name} (calibration)" for id, name in calibrations.items()}
        # A paused task can have bonus attempts, so its allocation says nothing here.
        minimal = np.bincount(
            schedule.task[~schedule.bonus], minlength=len(schedule.tasks)
        ).tolist()
        bonus, bonus_us, minimal_us = schedule.bonus_attempts(), schedule.bonus_us(), Counter[str]()
        for task, count in zip(schedule.tasks, minimal, strict=True):
            for channel in task.resources:
                minimal_us[component_of(channel)] += count * task.attempt_us

        def percent(busy_us: Counter[str], name: str) -> float:
            return 100 * busy_us[name] / (self._channels.get(name, 1) * schedule.interval_us)

        busiest = sorted(minimal_us, key=lambda name: -percent(minimal_us, name))

        self._printer.line(
            f"Interval {schedule.interval} has {counted(len(schedule), 'attempt')}"
            + (f", {sum(bonus):,} of them bonus." if len(schedule) else "."),
            "bold",
        )
        self._printer.line("")
        self._printer.table(
            ("Scheduled", "Minimal attempts", "Bonus attempts"),
            list(zip((names[task.id] for task in schedule.tasks), minimal, bonus, strict=True)),
        )
        self._table(
            [
                {
                    "Component": name,
                    "Channels": self._channels.get(name, 1) if self._channels else "",
                    "Minimal (%)": round(percent(minimal_us, name), 1),
                    "Bonus (%)": round(percent(bonus_us, name), 1),
                }
                for name in busiest
            ]
        )

    def schedules(self, many: Iterable[Scheduled], count: int) -> None:
        """One row an interval. Those that would be cut off are not made."""
        self._table([self._interval(each) for each in islice(many, _MAX_ROWS)])
        if count > _MAX_ROWS:
            self._printer.line(f"and {count - _MAX_ROWS:,} more; --json lists them all")

    def summary(self, *remarks: str) -> None:
        decisions = self._forecast.decisions
        counts = Counter(record.status for record in decisions)
        self._printer.line(f"The path model is {self._forecast.path_model}.")
        self._printer.line(
            f"{counted(len(decisions), 'demand')}: {counts[Status.ACCEPTED]:,} accepted, "
            f"{counts[Status.REJECTED]:,} rejected, {counts[Status.FAILED]:,} failed.",
            "bold",
        )
        for remark in remarks:
            self._printer.line(remark)

    def _table(self, rows: Sequence[Mapping[str, object]]) -> None:
        """Without the columns that are empty, for which a terminal has no room."""
        titles = [title for title in (rows[0] if rows else ()) if any(r[title] != "" for r in rows)]
        self._printer.table(titles, [[row[title] for title in titles] for row in rows])

    def _place(self, task: Task) -> dict[str, object]:
        steps = (
            f"{name}[{channel}]" if name in self._channels else name
            for name, channel in zip(task.path, task.channel_numbers, strict=True)
        )
        return {
            "Intervals": f"{task.first_interval}-{task.last_interval}",
            "Path": " > ".join(steps),
        }

    def _window(self, task: Task) -> str:
        interval_us = self._interval_us
        return self._period(
            task.first_interval * interval_us, (task.last_interval + 1) * interval_us
        )

    def _crowding(self, reason: Reason) -> dict[str, str]:
        from_us, until_us, start_us = (
            reason.full_from_us,
            reason.full_until_us,
            reason.earliest_start_us,
        )
        return {
            "Full": "" if from_us is None or until_us is None else self._period(from_us, until_us),
            "In the way": listed([self._names[id] for id in reason.in_the_way], 3),
            "Earliest start": "" if start_us is None else self._time(start_us),
        }

    def _interval(self, scheduled: Scheduled) -> dict[str, object]:
        schedule = scheduled.schedule
        of_demand = np.array([not task.is_calibration for task in schedule.tasks], np.bool_)
        minimal = schedule.task[of_demand[schedule.task] & ~schedule.bonus]
        return {
            "Interval": schedule.interval,
            "Begins": self._time(schedule.interval * self._interval_us),
            "Minimal attempts": len(minimal),
            "Bonus attempts": int(np.count_nonzero(schedule.bonus)),
            "Served": listed([self._names[schedule.tasks[i].id] for i in np.unique(minimal)]),
            "Calibrations": listed(list(scheduled.snapshot.calibrations.values())),
        }

    def _period(self, from_us: int, until_us: int) -> str:
        return f"{self._time(from_us)} to {self._time(until_us)}"

    def _time(self, time_us: int) -> str:
        zero = self._zero
        if not (zero and zero.tzinfo and 0 <= (date_us := epoch_us(zero) + time_us) < END_US):
            return f"{_seconds(time_us)} s"
        return f"{moment_at(date_us, zero.tzinfo):%a %Y-%m-%d %H:%M:%S}".removesuffix(":00")


def _size(agreement: Agreement) -> dict[str, object]:
    task = agreement.task
    return {
        "Attempt (ms)": task.attempt_us / 1000,
        "Success": float(f"{agreement.probability:.3g}"),
        "Per interval": task.allocation,
    }


def _stream(demand: Demand, agreement: Agreement, interval_us: int) -> dict[str, object]:
    task, share = agreement.task, demand.share
    if share is None:
        promised = counted(demand.instances, "packet")
    else:
        promised = f"{100 * share:g}% of the time" if share else "idle time only"
    attempts = f"{task.allocation:,} x {task.attempt_us / 1000:,.9g} ms"
    rate = _rate(agreement.packet_rate_hz(interval_us))
    return {
        "Promised": promised,
        "Per interval": attempts if task.allocation else "-",
        "Packets/s": rate if task.allocation else "-",
        "At its peak": _rate(agreement.peak_packet_rate_hz or 0),
    }


def _rate(hz: float) -> str:
    return f"{hz:,.0f}" if hz >= 100 else f"{hz:.3g}"


def _rejection(record: Record, reason: Reason) -> dict[str, object]:
    offers = ["stream true"] * reason.fits_as_stream
    offers += (_change(record, offer) for offer in reason.offers)
    if (start_us := reason.earliest_start_us) is not None and reason.earliest_expiry_us:
        expiry = _seconds(reason.earliest_expiry_us)
        offers.append(f"start_s {_seconds(start_us)} with expiry_s {expiry}")
    return {
        "Bottleneck": reason.bottleneck or "",
        "Reserved (%)": round(100 * (reason.load or 0)),
        "Counter-offer": " or ".join(offers) or "none found",
    }


def _pauses(task: Task) -> str:
    if not (pauses := task.unserved(_PAUSES_SHOWN + 1)):
        return ""
    shown = [f"{first}-{last}" if first < last else f"{first}" for first, last in pauses]
    shown[_PAUSES_SHOWN:] = ["..."] * (len(pauses) > _PAUSES_SHOWN)
    paused = task.last_interval + 1 - task.first_interval - task.served_intervals
    return f"{counted(paused, 'interval')}: {', '.join(shown)}"


def _change(record: Record, offer: Offer) -> str:
    """In the words of the demands file, so that it can be copied there."""
    changes = []
    if offer.expiry_us != record.demand.expiry_us:
        changes.append(f"expiry_s {_seconds(offer.expiry_us)}")
    if offer.instances != record.demand.instances:
        changes.append(f"instances {offer.instances}")
    if offer.share != record.demand.share:
        changes.append(f"share {offer.share}")
    return " with ".join(changes)


def _seconds(time_us: int) -> str:
    return f"{to_seconds(time_us):.16g}"
