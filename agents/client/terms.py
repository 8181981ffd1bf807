"""A demand's terms in everyday units."""

import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Required, TypedDict, TypeVar, Unpack

from agents.errors import BadArgument, checking_arguments
from agents.units import Duration, Moment, duration_us, moment_us
from arqond.protocol.requests import Terms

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


def _convert(name: str, to_integer: Callable[[T], int], value: T) -> int:
    try:
        return to_integer(value)
    except (BadArgument, TypeError) as error:
        raise BadArgument(f"{name}: {error}") from None
