"""What happens, counted for Prometheus. Labels come from fixed sets, never from a peer."""

import math
from collections.abc import Callable
from importlib.metadata import version
from platform import python_version

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)

from arqond.controller.events import (
    AttemptsSkipped,
    DemandChanged,
    Drifted,
    Event,
    IntervalsBegun,
    PacketsDelivered,
    SchedulePublished,
)
from arqond.daemon.metrics import misses
from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.model.time import to_seconds

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600, 3600)
_leave_out_creation_times: Callable[[], None] = disable_created_metrics
"""They would double the counters' series. The library leaves this function untyped."""


def _codes(first: Code, last: Code) -> list[Code]:
    codes = list(Code)
    return codes[codes.index(first) : codes.index(last) + 1]


_NO_REASON = "none"
_REFUSALS = _codes(Code.MALFORMED, Code.INTERNAL_ERROR)
_FAULTS = (
    Code.COMPONENT_DOWN,
    Code.CAPABILITIES_CHANGED,
    Code.INTERVAL_LOST,
    Code.LOW_YIELD,
    Code.ATTEMPTS_SKIPPED,
    Code.PEER_LACKS_FEATURE,
)
_DISPLACEMENTS = (Code.MAINTENANCE, Code.PREEMPTED)
_DECISIONS = {
    Status.ACCEPTED: (_NO_REASON,),
    Status.REJECTED: _codes(Code.NO_CAPACITY, Code.DRAINED),
    Status.FAILED: _codes(Code.STORAGE_FAILED, Code.ATTEMPT_TOO_LONG),
    Status.TERMINATED: (_NO_REASON,),
}
_CHANGES = {
    Status.ACCEPTED: (
        *_FAULTS,
        *_DISPLACEMENTS,
        *_codes(Code.BREACHED, Code.AMENDED),
        Code.COMPONENT_RETURNED,
        Code.DRAINED,
    ),
    Status.SUSPENDED: (*_FAULTS, *_DISPLACEMENTS),
    Status.SATISFIED: (_NO_REASON,),
    Status.TERMINATED: (_NO_REASON,),
    **misses.REASONS,
}


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        _leave_out_creation_times()
        ProcessCollector(registry=registry)
        build = {"version": version("arqond"), "python_version": python_version()}
        Info("arqond_build", "The release that is running.", registry=registry).info(build)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"arqond_{name}_total", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str) -> Gauge:
            return Gauge(f"arqond_{name}", meaning, registry=registry)

        def seconds(name: str, meaning: str, *labels: str) -> Histogram:
            name = f"arqond_{name}_seconds"
            return Histogram(name, meaning, labels, registry=registry, buckets=_SECONDS)

        self.decisions = counter("decisions", "Decisions on demands.", "outcome", "reason")
        self.decision_seconds = seconds("decision", "From submission to decision.")
        self.changes = counter("demand_changes", "Changes after acceptance.", "status", "reason")
        self.missed = counter(
            "demands_missed", "Accepted demands that ended short.", "status", "reason", "cause"
        )
        self.skipped = counter("attempts_skipped", "Scheduled attempts that were not run.", "by")
        self.packets = counter("packets", "Packets that both end nodes reported.")
        self.agreement_intervals = counter(
            "agreement_intervals", "Intervals of agreements, met or breached.", "outcome"
        )
        self.published = counter("schedules_published", "Schedules published in time.")
        self.late = counter("schedules_late", "Intervals that began with no schedule.")
        self.unacknowledged = counter(
            "schedules_unacknowledged", "Components that began an interval without acknowledging."
        )
        self.cut_offs = counter("bonus_cutoffs", "Bonus phases that were cut off.")
        self.phase_seconds = seconds("scheduler_phase", "Time in each phase.", "phase")
        self.slack = gauge("schedule_slack_seconds", "From the last publication to its interval.")
        self.slack.set(math.nan)
        self.drifts = counter("drifts", "Measured changes of a link or a path.")
        self.refusals = counter("requests_refused", "Requests answered with an error.", "code")
        self.refused_keys = counter("handshakes_refused", "Connections with an unknown key.")
        self.dropped = counter("messages_dropped", "Messages that could not be sent.", "cause")
        self.shed = counter("requests_shed", "Quotes and new demands refused under overload.")
        self.reaped = counter("connections_reaped", "Connections closed for their silence.")
        self.commit_seconds = seconds("commit", "Time to write one batch to disk.")
        self.write_failures = counter("write_failures", "Batches that could not be written.")
        self.reload_ok = gauge(
            "config_last_reload_successful", "Whether the last reload was taken."
        )
        self.reload_ok.set(1)
        self.restart_needed = gauge(
            "config_restart_needed", "Whether the last reload left changes for a restart."
        )
        self.bad_key_files = gauge("bad_key_files", "Files of enrolled keys that are ignored.")
        self._start_at_zero()

    def count(self, event: Event, now_us: int) -> None:
        match event:
            case DemandChanged(record, previous) if record.status.decided:
                reason = record.reason.code.value if record.reason else _NO_REASON
                if previous.decided:
                    self.changes.labels(record.status.value, reason).inc()
                    if record.status in misses.REASONS:
                        self.missed.labels(*misses.labels_of(record.status, record.reason)).inc()
                else:
                    self.decisions.labels(record.status.value, reason).inc()
                    waited_us = max(record.changed_us - record.submitted_us, 0)
                    self.decision_seconds.observe(to_seconds(waited_us))
            case PacketsDelivered(count):
                self.packets.inc(count)
            case AttemptsSkipped(_, is_end_node, count):
                self.skipped.labels("end_node" if is_end_node else "component").inc(count)
            case Drifted():
                self.drifts.inc()
            case IntervalsBegun():
                self.agreement_intervals.labels("met").inc(event.met)
                self.agreement_intervals.labels("breached").inc(event.breached)
                self.late.inc(event.late)
                self.unacknowledged.inc(len(event.unacknowledged))
            case SchedulePublished(result):
                begins_us = result.schedule.interval * result.schedule.interval_us
                self.published.inc()
                self.cut_offs.inc(result.cut_off)
                self.slack.set(to_seconds(begins_us - now_us))

    def _start_at_zero(self) -> None:
        """Prometheus sees no increase in a series that first appears at 1."""
        for by_reason, table in (self.decisions, _DECISIONS), (self.changes, _CHANGES):
            for status, reasons in table.items():
                for reason in reasons:
                    by_reason.labels(status, reason)
        for labels in misses.every_miss():
            self.missed.labels(*labels)
        for metric, values in (
            (self.skipped, ("component", "end_node")),
            (self.agreement_intervals, ("met", "breached")),
            (self.phase_seconds, ("admission", "minimal", "bonus", "encode")),
            (self.refusals, _REFUSALS),
            (self.dropped, ("not_reading", "disconnected")),
        ):
            for value in values:
                metric.labels(value)
