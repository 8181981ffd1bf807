"""What happens, counted for Prometheus. Labels come from fixed sets, never from a peer."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from arqond.controller.events import DemandChanged, Drifted, Event, IntervalsBegun, PacketsDelivered
from arqond.daemon.orders import Product
from arqond.model.time import to_seconds

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600, 3600)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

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
        self.drifts = counter("drifts", "Measured changes of a link or a path.")
        self.refusals = counter("requests_refused", "Requests answered with an error.", "code")
        self.refused_keys = counter("handshakes_refused", "Connections with an unknown key.")
        self.dropped = counter("messages_dropped", "Messages that could not be sent.", "cause")
        self.commit_seconds = seconds("commit", "Time to write one batch to disk.")
        self.write_failures = counter("write_failures", "Batches that could not be written.")
        self.reload_ok = gauge(
            "config_last_reload_successful", "Whether the last reload was taken."
        )
        self.reload_ok.set(1)

    def count(self, event: Event) -> None:
        match event:
            case DemandChanged(record, previous) if record.status.decided:
                reason = record.reason.code.value if record.reason else "none"
                if previous.decided:
                    self.changes.labels(record.status.value, reason).inc()
                else:
                    self.decisions.labels(record.status.value, reason).inc()
                    waited_us = max(record.changed_us - record.submitted_us, 0)
                    self.decision_seconds.observe(to_seconds(waited_us))
            case PacketsDelivered(count):
                self.packets.inc(count)
            case Drifted():
                self.drifts.inc()
            case IntervalsBegun():
                self.agreement_intervals.labels("met").inc(event.met)
                self.agreement_intervals.labels("breached").inc(event.breached)
                self.late.inc(event.late)
                self.unacknowledged.inc(len(event.unacknowledged))

    def count_publication(self, product: Product, now_us: int) -> None:
        schedule = product.result.schedule
        self.published.inc()
        self.cut_offs.inc(product.result.cut_off)
        self.slack.set(to_seconds(schedule.interval * schedule.interval_us - now_us))
        for phase, seconds in product.seconds.items():
            self.phase_seconds.labels(phase).observe(seconds)
