"""A demand's terms in everyday units, and where the answer to a submission departs from them."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, Required, TypedDict, TypeVar, Unpack

from agents.errors import BadArgument, checking_arguments
from agents.units import Duration, Moment, duration_us, moment_text, moment_us
from arqond.protocol.requests import Terms
from arqond.protocol.views import DemandView

SAME_TIME_US = 5_000_000
"""Two ends that each count from their own "now" mean the same time if they are this close."""

T = TypeVar("T")


class TermKeywords(TypedDict, total=False):
    """The keywords of `submit` and `quote`."""

    instances: Required[int]
    expiry: Required[Moment]
    min_fidelity: Required[float]
    pairs: int
    window: Duration | None
    minsep: Duration
    start: Moment | None
    service_error: float | None
    session: str
    metadata: Mapping[str, str]
    capability_version: int | None


def terms(
    now_us: int, destination: str, *, source: str | None = None, **given: Unpack[TermKeywords]
) -> Terms:
    if unknown := given.keys() - TermKeywords.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if missing := TermKeywords.__required_keys__ - given.keys():
        raise TypeError(f"missing keyword argument {min(missing)!r}")
    pairs, window, start = given.get("pairs", 1), given.get("window"), given.get("start")
    if window is None and pairs > 1:
        raise BadArgument("a packet of several pairs needs a window in which they must all be made")
    moment = partial(moment_us, now_us=now_us)
    with checking_arguments():
        return Terms(
            destination=destination,
            # Strict validation would refuse numpy's integers.
            pairs=_convert("pairs", operator.index, pairs),
            instances=_convert("instances", operator.index, given["instances"]),
            # One pair lies within any window.
            window_us=_convert("window", duration_us, "1s" if window is None else window),
            min_fidelity=given["min_fidelity"],
            minsep_us=_convert("minsep", duration_us, given.get("minsep", 0)),
            expiry_us=_convert("expiry", moment, given["expiry"]),
            start_us=None if start is None else _convert("start", moment, start),
            service_error=given.get("service_error"),
            session=given.get("session", ""),
            metadata=dict(given.get("metadata") or {}),
            capability_version=given.get("capability_version"),
            source=source,
        )


@dataclass(frozen=True)
class Difference:
    """A time of an existing demand that holds in place of the one asked for. None is at once."""

    term: Literal["start", "expiry"]
    asked_us: int | None
    holds_us: int | None

    def __str__(self) -> str:
        times = (self.holds_us, self.asked_us)
        holds, asked = ("immediate" if us is None else moment_text(us) for us in times)
        return f"its {self.term} is {holds} instead of {asked}"


def differences(asked: Terms, view: DemandView, now_us: int) -> tuple[Difference, ...]:
    """A new demand has just the times asked for, so any difference shows an existing one."""
    found = []
    # A start that is absent or past means at once.
    if abs(max(asked.start_us or 0, now_us) - max(view.start_us or 0, now_us)) > SAME_TIME_US:
        found.append(Difference("start", asked.start_us, view.start_us))
    if abs(asked.expiry_us - view.expiry_us) > SAME_TIME_US:
        found.append(Difference("expiry", asked.expiry_us, view.expiry_us))
    return tuple(found)


def existing_note(demand_id: int, found: Sequence[Difference]) -> str:
    return f"the existing demand {demand_id} was returned: {', and '.join(map(str, found))}"


def _convert(name: str, to_integer: Callable[[T], int], value: T) -> int:
    try:
        return to_integer(value)
    except (BadArgument, TypeError) as error:
        raise BadArgument(f"{name}: {error}") from None
