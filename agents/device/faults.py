"""Which components a driver's calls have put out of service, and when they come back."""

import logging
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from agents.device.duty import Duty

FIRST_TRIAL_S = 30.0
LONGEST_TRIAL_S = 900.0

log = logging.getLogger("arqon")


@dataclass
class _Fault:
    """It is kept until its call works again, so that each trial waits longer than the last."""

    why: str
    raised_at: float
    wait_s: float
    stands: bool = True


class Faults:
    """Any thread may use it. Times are seconds of a monotonic clock."""

    def __init__(self, name: str, monotonic: Callable[[], float]) -> None:
        self.count = 0
        self._name = name
        self._monotonic = monotonic
        self._raised: dict[tuple[str, Duty], _Fault] = {}
        self._overdue_at: dict[Duty, float] = {}
        self._lock = threading.Lock()

    @contextmanager
    def watching(self, duty: Duty, allowed_s: float) -> Iterator[None]:
        """Around a call, which has hung if it takes longer than it is allowed."""
        with self._lock:
            self._overdue_at[duty] = self._monotonic() + allowed_s
        try:
            yield
        finally:
            with self._lock:
                del self._overdue_at[duty]

    def failed(self, duty: Duty, components: Collection[str], error: BaseException) -> None:
        why = f"the driver failed in {duty.method}: {error!r}"
        is_news = not components
        with self._lock:
            self.count += 1
            for component in components:
                fault = self._raised.get((component, duty))
                wait_s = FIRST_TRIAL_S if fault is None else fault.wait_s
                if fault and not fault.stands:
                    wait_s = min(2 * wait_s, LONGEST_TRIAL_S)
                is_news |= not (fault and fault.stands)
                self._raised[component, duty] = _Fault(why, self._monotonic(), wait_s)
        if is_news:
            log.error("%s: %s", self._name, why, exc_info=error)

    def worked(self, duty: Duty, components: Iterable[str]) -> None:
        """A call that returns vouches for nothing but itself."""
        with self._lock:
            for component in components:
                self._raised.pop((component, duty), None)

    def suspects(self) -> set[str]:
        """The components whose fault no call may come to clear, since they get no attempts."""
        with self._lock:
            return {component for component, _ in self._lasting()}

    def vouch(self, component: str | None, as_of: float | None = None) -> None:
        """The driver says that the device works, or that it did at a time."""
        with self._lock:
            for its_component, fault in self._lasting():
                if component in (None, its_component):
                    fault.stands = as_of is not None and as_of < fault.raised_at

    def try_again(self) -> None:
        """For a driver that cannot say whether its device works: only attempts can show it."""
        with self._lock:
            for component, fault in self._lasting():
                if self._monotonic() >= fault.raised_at + fault.wait_s:
                    fault.stands = False
                    log.warning("%s: on trial, %g s after %s", component, fault.wait_s, fault.why)

    def causes(self, components: Collection[str]) -> dict[str, str]:
        """A call that hangs comes before one that raised."""
        with self._lock:
            raised = {name: fault.why for (name, _), fault in self._raised.items() if fault.stands}
            return raised | {
                component: f"the driver hangs in {duty.method}"
                for duty, overdue_at in self._overdue_at.items()
                if self._monotonic() > overdue_at
                for component in ([duty.component] if duty.component else components)
            }

    def _lasting(self) -> Iterator[tuple[str, _Fault]]:
        # `load` comes for every interval, in service or not, so it can clear its own name.
        for (component, duty), fault in self._raised.items():
            if fault.stands and duty.method != "load":
                yield component, fault
