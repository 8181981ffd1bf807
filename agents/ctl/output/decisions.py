"""What admission decides: an agreement or a reason, and who has to make way."""

from collections.abc import Sequence

from rich.table import Table

from agents.ctl.formatting import Facts, table_of_facts, text, window_options
from agents.display.values import (
    amount,
    channels_text,
    duration,
    exact_percent,
    path_text,
    period_text,
    reason_code,
)
from agents.units import moment_text
from arqond.model.reason import Offer
from arqond.protocol.requests import Terms
from arqond.protocol.views import AgreementView, DisplacedView, QuoteView, ReasonView

PAUSES_SHOWN = 5


def quote(view: QuoteView, asked: Terms, interval_us: int, preempt: bool) -> Table:
    facts: Facts = [("would be", view.status)]
    facts += agreement(view.agreement, interval_us, asked.stream, asked.share) + reason(view.reason)
    if preempt and view.agreement:
        facts += displaced("would make way", view.displaced)
    return table_of_facts(facts)


def preview(view: QuoteView) -> Table:
    """What matters of a quote just before the demand pre-empts others."""
    why: Facts = [("reason", view.reason and view.reason.message)]
    outcome = displaced("would make way", view.displaced) if view.agreement else why
    return table_of_facts([("would be", view.status), *outcome])


def agreement(
    view: AgreementView | None, interval_us: int, stream: bool | None, share: float | None
) -> Facts:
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
        ("channels", channels_text(view)),
        *(_stream(view) if stream or share is not None else _packets(view)),
        ("served from", moment_text(view.first_interval * interval_us)),
        ("served until", moment_text((view.last_interval + 1) * interval_us)),
        ("served intervals", f"{served:,} of {whole:,}, which is {duration(served * interval_us)}"),
        *(("pause", each) for each in pauses),
        ("service error", f"{view.service_error:g}" if share is None else None),
    ]


def _packets(view: AgreementView) -> Facts:
    chance = f"each with a {view.success_probability:.3g} chance of a packet"
    return [("attempts", f"{_allocation(view)}, {chance}")]


def _stream(view: AgreementView) -> Facts:
    peak = f"{amount(view.peak_packet_rate_hz or 0)} packets a second while it generates"
    if not view.attempts_per_interval:
        return [
            ("attempts", "none promised; it gets only time that would be idle (bonus time)"),
            ("rate", peak),
        ]
    each = f"each with about {amount(view.packets_per_attempt or 0)} packets"
    return [
        ("attempts", f"{_allocation(view)}, {each}"),
        ("rate", f"{amount(view.packet_rate_hz or 0)} packets a second while it is served"),
        ("peak rate", peak),
    ]


def _allocation(view: AgreementView) -> str:
    return f"{view.attempts_per_interval} in each interval, lasting {duration(view.attempt_us)}"


def reason(view: ReasonView | None) -> Facts:
    if view is None:
        return []
    facts: Facts = [("reason", f"{view.message} ({reason_code(view)})")]
    if view.attempts_scheduled is not None:
        run = (
            "no end node said how many were run"
            if view.attempts_run is None
            else f"{view.attempts_run:,} run"
        )
        facts.append(("all attempts", f"{view.attempts_scheduled:,} scheduled, {run}"))
    if view.packets_expected is not None and view.packets_reported is not None:
        expected = amount(view.packets_expected)
        facts.append(("yield", f"{expected} packets expected, {view.packets_reported:,} reported"))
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
    if view.fits_as_stream:
        facts.append(("as a stream", text("it would be accepted with --stream", "green")))
    return facts + [("counter-offer", _options(offer)) for offer in view.offers]


def _options(offer: Offer) -> str:
    size = f"--instances {offer.instances}"
    if offer.share is not None:
        size = f"--share {exact_percent(offer.share)}"
    return f"{size} --expiry {moment_text(offer.expiry_us)}"


def displaced(label: str, views: Sequence[DisplacedView]) -> Facts:
    def line(view: DisplacedView) -> object:
        session = f", session {view.session}" if view.session else ""
        return text(
            f"demand {view.id} ({view.source} and {view.destination}{session}): {view.outcome}",
            "red" if view.outcome == "cancelled" else "yellow",
        )

    return [(label, line(view)) for view in views] or [(label, "nobody")]
