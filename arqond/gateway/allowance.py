"""A token bucket, and what costly work counts as in requests."""

from arqond.model.time import to_seconds

BYTES_PER_REQUEST = 1024
PUSHES_PER_REQUEST = 4
RECORDS_PER_REQUEST = 50
NETWORK_CHANGE = 100
EXPLANATION = 10


class Allowance:
    def __init__(self) -> None:
        self._spent = 0.0
        self._at_us = 0

    def take(self, steady_us: int, per_s: float, burst: float) -> bool:
        self._spent = max(self._spent - to_seconds(steady_us - self._at_us) * per_s, 0)
        self._at_us = steady_us
        if self._spent + 1 > burst:
            return False
        self._spent += 1
        return True

    def charge(self, tokens: float) -> None:
        """For a request that turned out costly. The debt is paid off before the next."""
        self._spent += tokens
