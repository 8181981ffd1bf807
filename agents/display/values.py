"""Values as text for people."""

import re
from collections.abc import Sequence
from datetime import datetime
from decimal import ROUND_DOWN, Context, Decimal

from agents.units import to_local
from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.model.zones import offset_name
from arqond.protocol.views import AgreementView, DemandView, ReasonView

_UNITS = {"d": 86_400_000_000, "h": 3_600_000_000, "m": 60_000_000}
_WARNINGS: dict[str | None, str] = {Code.AT_RISK: "at risk", Code.BREACHED: "breached"}


def exact_time(time_us: int) -> str:
    """To be typed back in: a start that was rounded up would lose its window's first interval."""
    precision = "auto" if time_us % _UNITS["m"] else "minutes"
    return to_local(time_us).isoformat(timespec=precision)


def duration(microseconds: int) -> str:
    if microseconds < 0:
        return f"-{duration(-microseconds)}"
    if microseconds < 1_000_000:
        return f"{microseconds / 1000:.4g}ms"
    if microseconds < 120_000_000:
        return f"{microseconds / 1e6:.4g}s"
    parts: list[str] = []
    for unit, size in (*_UNITS.items(), ("s", 1_000_000)):
        count, microseconds = divmod(microseconds, size)
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return "".join(parts[:2])


def local_time(time_us: int, after_us: int | None = None) -> str:
    """Such as "Mon 2027-01-04 14:00 CET". The day is left out if it is that of `after_us`."""
    try:
        moment = to_local(time_us)
    except (OverflowError, ValueError):
        return f"{time_us} us from 1970"
    day = f"{moment:%a %Y-%m-%d} "
    if after_us is not None and local_time(after_us).startswith(day):
        day = ""
    # The zone's name tells apart the two hours that share their times when summer time ends.
    return f"{day}{moment:%H:%M:%S}".removesuffix(":00") + f" {_zone_label(moment)}"


def _zone_label(moment: datetime) -> str:
    """Windows has no abbreviations, but names such as "W. Europe Daylight Time"."""
    name = moment.tzname() or ""
    return name if re.fullmatch(r"[-+:A-Za-z0-9]{1,9}", name) else offset_name(moment)


def period_cells(from_us: int, until_us: int) -> tuple[str, str]:
    return local_time(from_us), local_time(until_us, from_us)


def period_text(from_us: int, until_us: int) -> str:
    return " to ".join(period_cells(from_us, until_us))


def percent(share: float) -> str:
    """A sliver is not shown as nothing, nor the rest as everything."""
    rounded = f"{share:.0%}"
    return {"0%": "<1%", "100%": ">99%"}.get(rounded, rounded) if 0 < share < 1 else rounded


def exact_percent(share: float) -> str:
    """Never rounded up, since it may be typed back as a share that only just fits."""
    return f"{(Decimal(repr(share)) * 100).normalize(Context(6, ROUND_DOWN)):f}%"


def amount(value: float) -> str:
    """An expected count or rate, without an exponent when it is large."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def reason_code(view: ReasonView) -> str:
    """With what led to it, where the code is only an outcome such as `breached`."""
    return view.code if view.cause in (None, view.code) else f"{view.code}: {view.cause}"


def path_text(path: Sequence[str]) -> str:
    return " > ".join(path)


def kind_text(view: DemandView) -> str | None:
    """None for an ordinary demand, whose attempts yield one packet at most."""
    if view.share is not None:
        return f"share {exact_percent(view.share)}"
    return "stream" if view.stream else None


def channels_text(view: AgreementView | None) -> str | None:
    """One for each component of the path; None where all are 0."""
    return path_text([str(n) for n in view.channels]) if view and any(view.channels) else None


def names_on(view: DemandView) -> tuple[str, ...]:
    """Its path, or its two ends if it has none."""
    return view.agreement.path if view.agreement else (view.source, view.destination)


def packets_wanted(view: DemandView) -> int | None:
    return view.instances if view.share is None else None


def packets_shown(view: DemandView) -> tuple[int, str | None]:
    """The count, and the end that it comes from if the other has not confirmed it.

    One end's word satisfies a demand, and the other's lower count would then read as a miss.
    """
    short = view.packets < (packets_wanted(view) or 0)
    if view.status is Status.SATISFIED and short and view.reported:
        end, count = max(view.reported.items(), key=lambda report: report[1])
        return count, end
    return view.packets, None


def standing_text(status: Status, reason: str | None) -> str:
    """The status, and whether the code of the latest change puts the promise in doubt."""
    if status.ended or reason not in _WARNINGS:
        return str(status)
    return f"{status}, {_WARNINGS[reason]}"


def standing_of(view: DemandView) -> str:
    return standing_text(view.status, view.reason.code if view.reason else None)
