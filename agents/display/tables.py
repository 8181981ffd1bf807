"""The daemon's answers as tables, in the words of a Python program."""

from collections.abc import Iterable

from agents.display.values import (
    amount,
    channels_text,
    duration,
    exact_time,
    kind_text,
    local_time,
    packets_shown,
    packets_wanted,
    path_text,
    percent,
    period_cells,
    period_text,
    reason_code,
    standing_of,
)
from agents.errors import NotAccepted
from arqond.model.reason import Code, Offer
from arqond.protocol.tables import Table, table_of
from arqond.protocol.views import (
    AgreementView,
    CapabilitiesView,
    DemandView,
    ExplanationView,
    FreeView,
    QuoteView,
    ReasonView,
)

ROWS_SHOWN = 50
Facts = list[tuple[str, object]]


def table(value: object) -> str:
    """A node, a demand or an answer as text, laid out as a notebook shows it."""
    return str(table_of(value) or value)


def of_facts(facts: Facts, below: Table | None = None) -> Table:
    return Table([each for each in facts if each[1] not in (None, "")], below=below)


def of_rows(headers: list[str], rows: Iterable[Iterable[object]], none: str) -> Table:
    cells = [[*row] for row in rows]
    if not cells:
        return Table([[none]])
    more = len(cells) - ROWS_SHOWN
    return Table(cells[:ROWS_SHOWN], headers, Table([[f"and {more:,} more"]]) if more > 0 else None)


def of_demands(views: Iterable[DemandView]) -> Table:
    rows = (
        (
            view.id,
            standing_of(view),
            f"{view.source} and {view.destination}",
            _packets(view),
            local_time(view.expiry_us),
            view.session,
        )
        for view in views
    )
    return of_rows(
        ["demand", "status", "between", "packets", "expiry", "session"], rows, "no demands"
    )


@table_of.register
def of_demand(view: DemandView) -> Table:
    packet = f"{view.pairs} pairs in {duration(view.window_us)}" if view.pairs > 1 else "1 pair"
    facts: Facts = [
        ("demand", view.id),
        ("status", standing_of(view)),
        ("between", f"{view.source} and {view.destination}"),
        ("session", view.session),
        ("kind", kind_text(view)),
        ("packets", _packets(view)),
        ("each packet", f"{packet} of fidelity {view.min_fidelity:g} or more"),
        ("start", None if view.start_us is None else local_time(view.start_us)),
        ("expiry", local_time(view.expiry_us)),
    ]
    return of_facts(facts + _agreement(view.agreement) + _reason(view.reason))


@table_of.register
def _(view: QuoteView) -> Table:
    return of_facts([("would be", view.status), *_agreement(view.agreement), *_reason(view.reason)])


@table_of.register
def _(view: AgreementView) -> Table:
    return of_facts([("revision", view.revision), *_agreement(view)])


@table_of.register
def _(view: ReasonView) -> Table:
    return of_facts(_reason(view))


@table_of.register
def _(rejection: NotAccepted) -> Table:
    view = rejection.demand
    return of_facts([("demand", view.id), ("status", view.status), *_reason(rejection.reason)])


@table_of.register
def _(view: CapabilitiesView) -> Table:
    rows = (
        (
            path_text(each.path),
            amount(each.rate_hz),
            f"{each.fidelity:.4f}",
            duration(each.setup_us),
        )
        for each in view.routes
    )
    return of_rows(["path", "pairs a second", "fidelity", "set-up"], rows, "no usable path")


@table_of.register
def _(view: FreeView) -> Table:
    windows: Facts = [("would fit", period_text(w.from_us, w.until_us)) for w in view.windows]
    rows = (
        (*period_cells(each.from_us, each.until_us), percent(each.free), each.maintenance)
        for each in view.room
    )
    room = of_rows(["from", "until", "free", "maintenance"], rows, "no time is left in this period")
    facts = windows + _reason(view.reason)
    return of_facts(facts, room) if facts else room


@table_of.register
def _(view: ExplanationView) -> Table:
    rows = (
        (
            each.revision,
            path_text(each.path),
            f"{each.attempts_scheduled:,}",
            None if each.attempts_run is None else f"{each.attempts_run:,}",
            amount(each.packets_expected),
            f"{each.packets_reported:,}",
        )
        for each in view.revisions
    )
    headers = ["revision", "path", "attempts scheduled", "run", "packets expected", "reported"]
    revisions = of_rows(headers, rows, "it has had no agreement")
    return Table([[each] for each in view.sentences], [f"demand {view.demand.id}"], revisions)


def _packets(view: DemandView) -> str:
    (count, end), wanted = packets_shown(view), packets_wanted(view)
    return f"{count:,}" + (f" of {wanted:,}" if wanted else "") + (f" at {end}" if end else "")


def _agreement(view: AgreementView | None) -> Facts:
    if view is None:
        return []
    attempts = f"{view.attempts_per_interval:,} an interval, of {duration(view.attempt_us)} each"
    rate_hz = view.packet_rate_hz
    return [
        ("path", path_text(view.path)),
        ("channels", channels_text(view)),
        ("fidelity", f"{view.fidelity:.4f}"),
        ("promised attempts", attempts),
        ("promised rate", f"{amount(rate_hz)} packets a second" if rate_hz else None),
        ("pauses", f"{'over ' * view.pauses_truncated}{len(view.pauses)}" if view.pauses else None),
    ]


def _reason(view: ReasonView | None) -> Facts:
    if view is None:
        return []
    facts: Facts = [("reason", f"{view.message} ({reason_code(view)})")]
    if view.bottleneck is not None and view.load is not None:
        facts.append(("bottleneck", f"{view.bottleneck}, {percent(view.load)} reserved"))
    if view.full_from_us is not None and view.full_until_us is not None:
        facts.append(("full", period_text(view.full_from_us, view.full_until_us)))
    if view.earliest_expiry_us is not None:
        start_us = view.earliest_start_us
        start = "" if start_us is None else f'start="{exact_time(start_us)}", '
        # That expiry is the one for an idle network.
        label = "needs at least" if view.code == Code.EXPIRY_TOO_SOON else "would fit with"
        facts.append((label, f'{start}expiry="{exact_time(view.earliest_expiry_us)}"'))
    facts += [("would fit with", _keywords(offer)) for offer in view.offers]
    if view.fits_as_stream:
        facts.append(
            ("would fit as a stream", 'stream=True, with features=["stream"] at both ends')
        )
    return [*dict.fromkeys(facts)]


def _keywords(offer: Offer) -> str:
    size = f"instances={offer.instances}" if offer.share is None else f"share={offer.share!r}"
    return f'{size}, expiry="{exact_time(offer.expiry_us)}"'
