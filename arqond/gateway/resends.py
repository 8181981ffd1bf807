"""The pushes that a peer has yet to acknowledge, and when each is due again."""

from typing import NamedTuple

MAX_OUTSTANDING = 4096
"""Past this the oldest demand is left for the peer to ask for."""
MAX_DOUBLINGS = 4
BATCH = 64


class ScheduleKey(NamedTuple):
    component: str
    interval: int


PushKey = int | ScheduleKey
"""A demand's id, or a schedule. The message is built afresh for each sending."""


class Resends:
    def __init__(self) -> None:
        self._due: dict[PushKey, tuple[int, int]] = {}

    def __bool__(self) -> bool:
        return bool(self._due)

    def add(self, key: PushKey) -> None:
        self._due[key] = (0, 0)
        if len(self._due) > MAX_OUTSTANDING:
            del self._due[next((key for key in self._due if isinstance(key, int)), key)]

    def discard(self, key: PushKey) -> None:
        self._due.pop(key, None)

    def sent(self, key: PushKey, steady_us: int, wait_us: int) -> int | None:
        """Returns when it is due again."""
        if key not in self._due:
            return None
        doublings = min(self._due[key][1], MAX_DOUBLINGS)
        self._due[key] = (steady_us + (wait_us << doublings), doublings + 1)
        return self._due[key][0]

    def due(self, steady_us: int) -> tuple[list[PushKey], bool]:
        """Every schedule that is due, and a batch of the demands, those never sent first.

        Also whether more demands are due.
        """
        due = [key for key, (due_us, _) in self._due.items() if due_us <= steady_us]
        demands = sorted((key for key in due if isinstance(key, int)), key=self._due.__getitem__)
        schedules = (key for key in due if not isinstance(key, int))
        return [*schedules, *demands[:BATCH]], len(demands) > BATCH
