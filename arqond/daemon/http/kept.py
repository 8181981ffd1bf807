"""Answers that are made once, however many people ask."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

RESTS = 20
"""An answer is served again for this many times as long as it took to make, within limits."""
MOST_KEPT = 32
PATIENCE_S = 3


class Unavailable(Exception):
    pass


class Kept(Generic[T]):
    def __init__(self, least_s: float, most_s: float) -> None:
        self._least_s, self._most_s = least_s, most_s
        # One client at a time works, so that viewers together never take more than one thread.
        self._lock = threading.Lock()
        self._answers: dict[str, tuple[float, T]] = {}
        """Each with the time at which it is stale, the oldest first."""

    def get(self, key: str, make: Callable[[], T]) -> T:
        if not self._lock.acquire(timeout=PATIENCE_S):
            raise Unavailable("the daemon is busy; try again")
        try:
            began = time.monotonic()
            if (kept := self._answers.get(key)) and began < kept[0]:
                return kept[1]
            answer, made = make(), time.monotonic()
            rest_s = min(max(RESTS * (made - began), self._least_s), self._most_s)
            fresh = [each for each in self._answers.items() if made < each[1][0]]
            self._answers = dict(fresh[1 - MOST_KEPT :]) | {key: (made + rest_s, answer)}
            return answer
        finally:
            self._lock.release()
