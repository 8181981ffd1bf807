"""A demand's terms in everyday units, and where the answer to a submission departs from them."""

import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, Required, TypedDict, TypeVar, Unpack

from agents.errors import BadArgument, checking_arguments
from agents.units import Duration, Moment, duration_us, moment_text, moment_us
from arqond.model.demand import UNCOUNTED
from arqond.model.time import DAY_US, TEN_YEARS_US
from arqond.protocol.requests import Amend, Free, Terms
from arqond.protocol.views import DemandView

SAME_TIME_US = 5_000_000
"""Two ends that each count from their own "now" mean the same time if they are this close."""
JUST_PASSED_US = 300_000_000
SEARCHED_US = 7 * DAY_US

T = TypeVar("T")


class TermKeywords(TypedDict, total=False):
    """The keywords of `submit` and `quote`."""

    instances: int | None
    """Required, unless `share` is given."""
    expiry: Moment | None
    """Required, unless `share` is 0."""
    min_fidelity: Required[float]
    pairs: int
    window: Duration | None
    minsep: Duration
    start: Moment | None
    service_error: float | None
    session: str
    metadata: Mapping[str, str]
    capability_version: int | None
    stream: bool | None
    share: float | None


def terms(
    now_us: int, destination: str, *, source: str | None = None, **given: Unpack[TermKeywords]
) -> Terms:
    if unknown := given.keys() - TermKeywords.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    instances, expiry = given.get("instances"), given.get("expiry")
    share = _share(given.get("share"))
    if expiry is None and share != 0:
        raise TypeError("missing keyword argument 'expiry'; only a share of 0 may go without")
    if instances is None and share is None:
        raise TypeError("missing keyword argument 'instances', or 'share' in its place")
    if "min_fidelity" not in given:
        raise TypeError("missing keyword argument 'min_fidelity'")
    if share is not None and instances not in (None, UNCOUNTED):
        raise BadArgument("a share has no count of packets; give instances or a share, not both")
    pairs, window = given.get("pairs", 1), given.get("window")
    if window is None and pairs > 1:
        raise BadArgument("a packet of several pairs needs a window in which they must all be made")
    start_us, expiry_us = _start_us(given.get("start"), now_us), _expiry_us(expiry, now_us)
    _check_order(start_us, expiry_us)
    with checking_arguments():
        return Terms(
            destination=destination,
            # Strict validation would refuse numpy's integers.
            pairs=_convert("pairs", operator.index, pairs),
            instances=_instances(instances),
            # One pair lies within any window.
            window_us=_convert("window", duration_us, "1s" if window is None else window),
            min_fidelity=given["min_fidelity"],
            minsep_us=_convert("minsep", duration_us, given.get("minsep", 0)),
            expiry_us=expiry_us,
            start_us=start_us,
            service_error=given.get("service_error"),
            session=given.get("session", ""),
            metadata=dict(given.get("metadata") or {}),
            capability_version=given.get("capability_version"),
            source=source,
            stream=given.get("stream"),
            share=share,
        )


def amendment(
    now_us: int,
    view: DemandView,
    *,
    instances: int | None = None,
    start: Moment | None = None,
    expiry: Moment | None = None,
    share: float | None = None,
) -> Amend:
    """The request that changes the given terms of a demand."""
    if instances is None and start is None and expiry is None and share is None:
        raise BadArgument(
            "there is nothing to amend; give instances, a share, a start or an expiry"
        )
    if isinstance(instances, bool):
        raise BadArgument(f"instances: {instances} is no count")
    start_us, expiry_us = _start_us(start, now_us), _expiry_us(expiry, now_us)
    _check_order(
        view.start_us if start_us is None else start_us,
        view.expiry_us if expiry_us is None else expiry_us,
    )
    with checking_arguments():
        return Amend(
            demand=view.id,
            instances=_instances(instances),
            start_us=start_us,
            expiry_us=expiry_us,
            share=_share(share),
        )


def search(
    now_us: int, destination: str, since: Moment | None, until: Moment | None, asked: Terms | None
) -> Free:
    """The request for a pair's free times, by default in the week from the start that is asked."""
    moment = partial(moment_us, now_us=now_us)
    from_us = max(now_us, asked.start_us or 0) if asked else now_us
    if since is not None:
        from_us = _convert("since", moment, since)
    until_us = from_us + SEARCHED_US
    if until is not None:
        until_us = _convert("until", partial(moment, day="end"), until)
    if until_us <= from_us:
        begins, ends = moment_text(from_us), moment_text(until_us)
        raise BadArgument(f"until: {ends} is not after {begins}, when the search begins")
    with checking_arguments():
        return Free(destination=destination, from_us=from_us, until_us=until_us, demand=asked)


def long_past(start_us: int | None, now_us: int) -> str | None:
    """Says so if a start has passed by more than a slow hand or clock would explain."""
    if start_us is None or now_us - start_us <= JUST_PASSED_US:
        return None
    return f"the start {moment_text(start_us)} has passed"


def is_open_ended(view: DemandView) -> bool:
    """A share of 0 that was given no expiry shows one ten years from its submission."""
    return view.share == 0 and view.expiry_us - view.submitted_us >= TEN_YEARS_US


@dataclass(frozen=True)
class Difference:
    """A time of an existing demand that holds in place of the one asked for.

    A start of None is at once, and an expiry of None is never.
    """

    term: Literal["start", "expiry"]
    asked_us: int | None
    holds_us: int | None

    def __str__(self) -> str:
        times = (self.holds_us, self.asked_us)
        absent = "immediate" if self.term == "start" else "none"
        holds, asked = (absent if us is None else moment_text(us) for us in times)
        return f"its {self.term} is {holds} instead of {asked}"


def differences(asked: Terms, view: DemandView, now_us: int) -> tuple[Difference, ...]:
    """A new demand has just the times asked for, so any difference shows an existing one."""
    found = []
    # A start that is absent or past means at once.
    if abs(max(asked.start_us or 0, now_us) - max(view.start_us or 0, now_us)) > SAME_TIME_US:
        found.append(Difference("start", asked.start_us, view.start_us))
    if asked.expiry_us is None:
        if not is_open_ended(view):
            found.append(Difference("expiry", None, view.expiry_us))
    elif abs(asked.expiry_us - view.expiry_us) > SAME_TIME_US:
        found.append(Difference("expiry", asked.expiry_us, view.expiry_us))
    return tuple(found)


def existing_note(demand_id: int, found: Sequence[Difference]) -> str:
    return f"the existing demand {demand_id} was returned: {', and '.join(map(str, found))}"


def _start_us(start: Moment | None, now_us: int) -> int | None:
    return None if start is None else _convert("start", partial(moment_us, now_us=now_us), start)


def _instances(instances: int | None) -> int | None:
    return None if instances is None else _convert("instances", operator.index, instances)


def _share(share: object) -> float | None:
    """The daemon judges its range, as for the other terms."""
    if share is None:
        return None
    if isinstance(share, bool) or not isinstance(share, numbers.Real):
        raise BadArgument(f"share: {share!r:.40} is not a number from 0 to 1")
    return float(share)


def _expiry_us(expiry: Moment | None, now_us: int) -> int | None:
    if expiry is None:
        return None
    # "By Friday" may or may not include Friday.
    return _convert("expiry", partial(moment_us, now_us=now_us, day="unclear"), expiry)


def _check_order(start_us: int | None, expiry_us: int | None) -> None:
    if start_us is not None and expiry_us is not None and start_us >= expiry_us:
        relation = "after" if start_us > expiry_us else "the same as"
        raise BadArgument(
            f"the start {moment_text(start_us)} is {relation} the expiry {moment_text(expiry_us)}; "
            "give a later expiry (one such as 2h counts from now, not from the start)"
        )


def _convert(name: str, to_integer: Callable[[T], int], value: T) -> int:
    try:
        return to_integer(value)
    except (BadArgument, TypeError) as error:
        raise BadArgument(f"{name}: {error}") from None
