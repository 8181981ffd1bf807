"""Which components work, with damping for those that flap."""

import math
from collections.abc import Iterable, Set
from dataclasses import dataclass

NOT_REGISTERED = "not registered"
HELD_DOWN = "kept out of use for a while, after failing repeatedly"
MAX_DOUBLINGS = 6
STEADY_HOLDS = 4
"""A component is forgiven once it has worked for this many times its next hold."""


@dataclass
class _Flapping:
    failures: int = 0
    working_since_us: int = 0


class Health:
    """A first failure costs only its own length; each that follows soon holds the return back."""

    def __init__(self, up: Iterable[str] = ()) -> None:
        self.up = set(up)
        self._faults: dict[str, str] = {}
        self._held_until_us: dict[str, int] = {}
        self._next_release_us = math.inf
        """No hold ends sooner."""
        self._flapping: dict[str, _Flapping] = {}

    def fault_of(self, component: str) -> str | None:
        return None if component in self.up else self._faults.get(component, NOT_REGISTERED)

    def fail(self, component: str, fault: str, now_us: int, hold_down_us: int) -> bool:
        """Returns whether the component was up."""
        self._faults[component] = fault
        self._held_until_us.pop(component, None)
        if component not in self.up:
            return False
        self.up.remove(component)
        flapping = self._flapping.setdefault(component, _Flapping())
        steady_us = STEADY_HOLDS * _hold_us(flapping.failures + 1, hold_down_us)
        if now_us - flapping.working_since_us > steady_us:
            flapping.failures = 0
        flapping.failures += 1
        return True

    def recover(self, component: str, now_us: int, hold_down_us: int) -> bool:
        """Returns whether the component has come up now."""
        if component in self.up or component in self._held_until_us:
            return False
        hold_us = _hold_us(self._flapping.get(component, _Flapping()).failures, hold_down_us)
        if hold_us:
            self._held_until_us[component] = now_us + hold_us
            self._next_release_us = min(self._next_release_us, now_us + hold_us)
            self._faults[component] = HELD_DOWN
        else:
            self._bring_up(component, now_us)
        return not hold_us

    def release(self, now_us: int) -> list[str]:
        """Brings up the components whose hold is over."""
        if now_us < self._next_release_us:
            return []
        released = [name for name, until in self._held_until_us.items() if until <= now_us]
        for component in released:
            del self._held_until_us[component]
            self._bring_up(component, now_us)
        self._next_release_us = min(self._held_until_us.values(), default=math.inf)
        return released

    def forgive(self, component: str) -> None:
        self._held_until_us.pop(component, None)
        self._flapping.pop(component, None)

    def forget(self, component: str) -> None:
        self.up.discard(component)
        self._faults.pop(component, None)
        self.forgive(component)

    def keep_only(self, components: Set[str]) -> None:
        """One that comes back into the network later starts as if it had never registered."""
        self.up &= components
        for table in (self._faults, self._held_until_us, self._flapping):
            for gone in table.keys() - components:
                del table[gone]

    def _bring_up(self, component: str, now_us: int) -> None:
        self.up.add(component)
        self._faults.pop(component, None)
        if component in self._flapping:
            self._flapping[component].working_since_us = now_us


def _hold_us(failures: int, hold_down_us: int) -> int:
    return 0 if failures < 2 else hold_down_us << min(failures - 2, MAX_DOUBLINGS)
