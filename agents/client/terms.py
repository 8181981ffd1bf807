"""A demand's terms in everyday units."""

import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Required, TypedDict, TypeVar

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
    now_us: int,
    destination: str,
    *,
    instances: int,
    expiry: Moment,
    min_fidelity: float,
    pairs: int = 1,
    window: Duration | None = None,
    minsep: Duration = 0,
    start: Moment | None = None,
    service_error: float | None = None,
    session: str = "",
    metadata: Mapping[str, str] | None = None,
    capability_version: int | None = None,
    source: str | None = None,
) -> Terms:
    if window is None and pairs > 1:
        raise BadArgument("a packet of several pairs needs a window in which they must all be made")
    moment = partial(moment_us, now_us=now_us)
    with checking_arguments():
        return Terms(
            destination=destination,
            # Strict validation would refuse numpy's integers.
            pairs=_convert("pairs", operator.index, pairs),
            instances=_convert("instances", operator.index, instances),
            # One pair lies within any window.
            window_us=_convert("window", duration_us, "1s" if window is None else window),
            min_fidelity=min_fidelity,
            minsep_us=_convert("minsep", duration_us, minsep),
            expiry_us=_convert("expiry", moment, expiry),
            start_us=None if start is None else _convert("start", moment, start),
            service_error=service_error,
            session=session,
            metadata=dict(metadata or {}),
            capability_version=capability_version,
            source=source,
        )


def _convert(name: str, to_integer: Callable[[T], int], value: T) -> int:
    try:
        return to_integer(value)
    except (BadArgument, TypeError) as error:
        raise BadArgument(f"{name}: {error}") from None
