"""What admission decides: an agreement or a reason, and who has to make way."""

from collections.abc import Sequence

from rich.table import Table

from agents.ctl.formatting import (
    Facts,
    duration,
    path_text,
    period_text,
    table_of_facts,
    text,
    window_options,
)
from agents.units import moment_text
from arqond.protocol.views import AgreementView, DisplacedView, QuoteView, ReasonView

PAUSES_SHOWN = 5


def quote(view: QuoteView, interval_us: int, preempt: bool) -> Table:
    facts: Facts = [("would be", view.status)]
    facts += agreement(view.agreement, interval_us) + reason(view.reason)
    if preempt and view.agreement:
        facts += displaced("would make way", view.displaced)
    return table_of_facts(facts)


def preview(view: QuoteView) -> Table:
    """What matters of a quote just before the demand pre-empts others."""
    why: Facts = [("reason", view.reason and view.reason.message)]
    outcome = displaced("would make way", view.displaced) if view.agreement else why
    return table_of_facts([("would be", view.status), *outcome])


def agreement(view: AgreementView | None, interval_us: int) -> Facts:
    if view is None:
        return []
    whole = view.last_interval - view.first_interval + 1
    served = whole if view.served_intervals is None else view.served_intervals
    # A calibration makes many short pauses, which must not hide an afternoon's.
    longest = sorted(view.pauses, key=lambda pause: pause[0] - pause[1])[:PAUSES_SHOWN]
    pauses = [
        period_text(first * interval_us, (last + 1) * interval_us)
        for first, last in sorted(longest)
    ]
    if more := len(view.pauses) - len(pauses):
        pauses.append(
            f"and {'over ' * view.pauses_truncated}{more} more; see `arqonctl calendar` or --json"
        )
    return [
        ("revision", view.revision),
        ("path", path_text(view.path)),
        (
            "attempts",
            f"{view.attempts_per_interval} an interval, of {duration(view.attempt_us)}, "
            f"each with a {view.success_probability:.3g} chance of a packet",
        ),
        ("served from", moment_text(view.first_interval * interval_us)),
        ("served until", moment_text((view.last_interval + 1) * interval_us)),
        ("served intervals", f"{served:,} of {whole:,}, which is {duration(served * interval_us)}"),
        *(("pause", each) for each in pauses),
        ("service error", f"{view.service_error:g}"),
    ]


def reason(view: ReasonView | None) -> Facts:
    if view is None:
        return []
    facts: Facts = [("reason", f"{view.message} ({view.code})")]
    if view.bottleneck is not None:
        load = "" if view.load is None else f", {view.load:.0%} reserved"
        facts.append(("bottleneck", view.bottleneck + load))
    if view.full_from_us is not None and view.full_until_us is not None:
        facts.append(("full", period_text(view.full_from_us, view.full_until_us)))
    facts.append(("in the way", ", ".join(f"demand {each}" for each in view.in_the_way)))
    if (expiry_us := view.earliest_expiry_us) is not None:
        if view.earliest_start_us is None:
            facts.append(("earliest expiry", moment_text(expiry_us)))
        else:
            facts.append(("earliest start", window_options(view.earliest_start_us, expiry_us)))
    return facts + [
        ("counter-offer", f"--instances {offer.instances} --expiry {moment_text(offer.expiry_us)}")
        for offer in view.offers
    ]


def displaced(label: str, views: Sequence[DisplacedView]) -> Facts:
    def line(view: DisplacedView) -> object:
        session = f", session {view.session}" if view.session else ""
        return text(
            f"demand {view.id} ({view.source} and {view.destination}{session}): {view.outcome}",
            "red" if view.outcome == "cancelled" else "yellow",
        )

    return [(label, line(view)) for view in views] or [(label, "nobody")]
