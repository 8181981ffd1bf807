"""A demand's terms in everyday units."""

import operator
from collections.abc import Mapping
from typing import Required, TypedDict

from pydantic import ValidationError

from agents.units import Duration, Moment, duration_us, moment_us
from arqond.protocol.codec import describe
from arqond.protocol.requests import Terms


class Wishes(TypedDict, total=False):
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
        raise ValueError("a packet of several pairs needs a window in which they must all be made")
    try:
        return Terms(
            destination=destination,
            # Strict validation would refuse numpy's integers.
            pairs=operator.index(pairs),
            instances=operator.index(instances),
            # One pair lies within any window.
            window_us=duration_us("1s" if window is None else window),
            min_fidelity=min_fidelity,
            minsep_us=duration_us(minsep),
            expiry_us=moment_us(expiry, now_us),
            start_us=None if start is None else moment_us(start, now_us),
            service_error=service_error,
            session=session,
            metadata=dict(metadata or {}),
            capability_version=capability_version,
            source=source,
        )
    except ValidationError as error:
        raise ValueError(describe(error)) from None
