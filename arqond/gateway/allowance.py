"""A token bucket, and what costly work counts as in requests."""

from arqond.model.time import SECOND_US

BYTES_PER_REQUEST = 1024
PUSHES_PER_REQUEST = 4
RECORDS_PER_REQUEST = 50
NETWORK_CHANGE = 100
EXPLANATION = 10


class Allowance:
    __slots__ = ("_at_us", "_spent")

    def __init__(self) -> None:
        self._spent = 0.0
        self._at_us = 0

    def take(self, steady_us: int, per_s: float, burst: float) -> bool:
        spent = max(self._spent - (steady_us - self._at_us) / SECOND_US * per_s, 0)
        is_allowed = spent + 1 <= burst
        self._spent, self._at_us = spent + is_allowed, steady_us
        return is_allowed

    def charge(self, tokens: float) -> None:
        """For a request that turned out costly. The debt is paid off before the next."""
        self._spent += tokens
