"""Demands as the page gets them.

The page asks for no key, so a demand's session and metadata must never pass through here. Nor must
the demands that were in its way, of which only an operator is told.
"""

from arqond.controller.yields.explanation import Explanation
from arqond.demands.checks import is_endless
from arqond.demands.record import Change, Record
from arqond.demands.yields.account import attempts_run
from arqond.model.demand import Status
from arqond.model.reason import Reason
from arqond.page.views import Json

PAUSES_SHOWN = 20


def demand_view(record: Record, interval_us: int) -> Json:
    demand, agreement = record.demand, record.agreement
    view: Json = {
        "id": record.id,
        "status": record.status,
        "source": demand.source,
        "destination": demand.destination,
        "pairs": demand.pairs,
        "window_us": demand.window_us,
        "min_fidelity": demand.min_fidelity,
        "minsep_us": demand.minsep_us,
        "instances": demand.instances if demand.share is None else None,
        "stream": demand.stream,
        "share": demand.share,
        "preempt": demand.preempt,
        "beside": list(demand.beside.items()),
        "packets": record.packets,
        "reported": [record.reported.get(end, 0) for end in demand.ends],
        "start_us": demand.start_us,
        "expiry_us": demand.expiry_us,
        "is_endless": is_endless(record),
        "changed_us": record.changed_us,
        "reason": record.reason.message if record.reason else None,
        "loss": record.loss.message if record.loss and record.runs_short else None,
        "advice": _advice(record.reason) if record.reason else None,
        "is_breached": record.status is Status.ACCEPTED and record.is_breached,
    }
    if agreement:
        task = agreement.task
        view |= {
            "revision": agreement.revision,
            "path": task.path,
            "channels": task.resources,
            "packet_rate_hz": agreement.packet_rate_hz(interval_us),
            "peak_packet_rate_hz": agreement.peak_packet_rate_hz,
            "service_error": agreement.service_error,
            "allocation": task.allocation,
            "attempt_us": task.attempt_us,
            "first_interval": task.first_interval,
            "last_interval": task.last_interval,
            "served_intervals": task.served_intervals,
        }
    return view


def story_view(explanation: Explanation, interval_us: int) -> Json:
    """What only a demand's own panel shows."""
    record = explanation.record
    pauses = record.agreement.task.unserved(PAUSES_SHOWN + 1) if record.agreement else []
    runs = attempts_run(record.accounts, record.efforts)
    return {
        "sentences": explanation.sentences,
        "history": [change_view(record, change) for change in record.history],
        "pauses_us": [(a * interval_us, (b + 1) * interval_us) for a, b in pauses[:PAUSES_SHOWN]],
        "more_pauses": len(pauses) > PAUSES_SHOWN,
        "revisions": [
            {
                "revision": account.revision,
                "path": account.path,
                "scheduled": account.scheduled,
                "run": run,
                "expected": account.expected,
                "packets": account.packets,
            }
            for account, run in zip(record.accounts, runs, strict=True)
        ],
    }


def change_view(record: Record, change: Change) -> Json:
    return {
        "id": record.id,
        "at_us": change.at_us,
        "status": change.status,
        "revision": change.revision,
        "code": change.reason and change.reason.code,
        "reason": change.reason and change.reason.message,
    }


def _advice(reason: Reason) -> Json:
    return {
        "code": reason.code,
        "component": reason.component,
        "bottleneck": reason.bottleneck,
        "load": reason.load,
        "full_from_us": reason.full_from_us,
        "full_until_us": reason.full_until_us,
        "offers": [vars(offer) for offer in reason.offers],
        "earliest_start_us": reason.earliest_start_us,
        "earliest_expiry_us": reason.earliest_expiry_us,
        "fits_as_stream": reason.fits_as_stream,
    }
