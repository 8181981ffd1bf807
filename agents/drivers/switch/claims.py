"""Who has which ports, and so what the switch should be. It has no I/O, clock or lock."""

from collections.abc import Mapping, Set
from dataclasses import dataclass

from agents.drivers.switch.ports import Connection, Port, Wiring, ports_of
from agents.timetable import Attempt


@dataclass(frozen=True)
class Target:
    wanted: Mapping[Connection, str]
    """Each with the component that wants it."""
    allowed: Set[Connection]
    """These may stay, but are not made again if they have gone."""
    guarded: Mapping[str, Set[Port]]
    """By component, the ports on which no other connection may stay."""

    def missing(self, joined: Set[Connection]) -> dict[Connection, str]:
        return {each: component for each, component in self.wanted.items() if each not in joined}

    def stale(self, joined: Set[Connection]) -> dict[Connection, str]:
        return self.ours(joined - self.wanted.keys() - self.allowed)

    def ours(self, connections: Set[Connection]) -> dict[Connection, str]:
        return {
            each: component
            for component, ports in self.guarded.items()
            for each in connections
            if not each.ports.isdisjoint(ports)
        }


class Claims:
    def __init__(self, wirings: Mapping[str, Wiring]) -> None:
        self.running: dict[Attempt, frozenset[Connection]] = {}
        self.lent_until_us: dict[str, int] = {}
        """By component. Its ports are not guarded while it is being calibrated."""
        self._ended: dict[Attempt, frozenset[Connection]] = {}
        """The last attempt of each channel. The next one may well need the same connections."""
        self._ports = {
            component: {port for port, _ in wiring.holders()}
            for component, wiring in wirings.items()
        }

    def rival_of(self, attempt: Attempt, connections: Set[Connection]) -> Attempt | None:
        """An attempt that has one of these ports, and does not end before this one starts."""
        needed = ports_of(connections)
        for other, held in self.running.items():
            if other.end_us > attempt.start_us and needed & ports_of(held):
                return other
        return None

    def begin(self, attempt: Attempt, connections: frozenset[Connection]) -> None:
        # Another channel's attempt may be over, though its thread has not yet said so.
        for other in [each for each in self.running if each.end_us <= attempt.start_us]:
            self.end(other)
        self._ended = {
            other: held
            for other, held in self._ended.items()
            if (other.component, other.channel) != (attempt.component, attempt.channel)
        }
        self.running[attempt] = connections

    def end(self, attempt: Attempt) -> None:
        if attempt in self.running:
            self._ended[attempt] = self.running.pop(attempt)

    def drop(self, component: str) -> None:
        self.lent_until_us.pop(component, None)
        for claims in (self.running, self._ended):
            for attempt in [each for each in claims if each.component == component]:
                del claims[attempt]

    def target(self, trials: Mapping[Connection, str], now_us: int) -> Target:
        """Each of the `trials` is wanted too, if nobody needs its ports."""
        wanted = {each: a.component for a, held in self.running.items() for each in held}
        lenders = (name for name, until_us in self.lent_until_us.items() if now_us < until_us)
        lent = {port for name in lenders for port in self._ports[name]}
        for trial, component in trials.items():
            if trial.ports.isdisjoint(ports_of(wanted) | lent):
                wanted[trial] = component
        taken = ports_of(wanted)
        return Target(
            wanted,
            {each for held in self._ended.values() for each in held if not each.ports & taken},
            {component: ports - (lent - taken) for component, ports in self._ports.items()},
        )
