"""The capabilities of paths: what the file declares, corrected by what was measured."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from arqond.model.network import Backbone, Egi, Network, Path, Route
from arqond.network.capabilities import route_of
from arqond.network.drift import MIN_FIDELITY, MIN_RATE_HZ, Evidence, Measurement
from arqond.network.registry import LinkDrift, PathDrift, YieldCap

ROUTES_CACHED = 65_536
SUBJECTS_WATCHED = 4096
COLLAPSE = 0.1
"""A rate below this share of what it was is an outage rather than a drift."""


class Drift(NamedTuple):
    """How a measurement differs from the file."""

    subject: Path
    """A path, or one link."""
    rate_factor: float
    fidelity_shift: float


class Beliefs:
    def __init__(
        self,
        network: Network,
        links: Mapping[str, LinkDrift],
        paths: Iterable[PathDrift],
        caps: Iterable[YieldCap] = (),
    ) -> None:
        self._network = network
        self._declared: dict[str, Egi | Backbone] = {**network.egis, **network.backbones}
        self.link_drifts = {
            name: drift
            for name, drift in links.items()
            if (link := self._declared.get(name))
            and drift.declared == (link.rate_hz, link.fidelity)
        }
        self.path_drifts = {
            drift.declared.path: drift
            for drift in paths
            if drift.declared == route_of(network, drift.declared.path)
        }
        self.yield_caps = {
            cap.declared.path: cap
            for cap in caps
            if cap.declared == route_of(network, cap.declared.path)
        }
        self._evidence = lru_cache(SUBJECTS_WATCHED)(lambda subject: Evidence())
        self.route = lru_cache(ROUTES_CACHED)(self._route)

    def link(self, name: str) -> Egi | Backbone | LinkDrift | None:
        return self.link_drifts.get(name) or self._declared.get(name)

    def measure_link(self, name: str, measurement: Measurement) -> bool:
        declared = self._declared[name]
        believed = self.link_drifts.get(name, declared)
        if not (values := self._judge(name, believed.rate_hz, believed.fidelity, measurement)):
            return False
        self.link_drifts[name] = LinkDrift((declared.rate_hz, declared.fidelity), *values)
        self.route.cache_clear()
        return True

    def measure_path(self, path: Path, measurement: Measurement) -> bool:
        path = either_way(path)
        believed = self.uncapped(path)
        if not (values := self._judge(path, believed.rate_hz, believed.fidelity, measurement)):
            return False
        measured = believed if values[0] == believed.rate_hz else believed.measured_at(values[0])
        measured = replace(measured, fidelity=values[1])
        declared = route_of(self._network, path)
        self.path_drifts[path] = PathDrift(measured, declared, self._route_by_links(path))
        self.route.cache_clear()
        return True

    def cap(self, path: Path, rate_hz: float | None, now_us: int) -> None:
        """None lifts it. Counted pairs do not, since a path can give those and yet no packets."""
        self.yield_caps.pop(path := either_way(path), None)
        if rate_hz:
            self.yield_caps[path] = YieldCap(route_of(self._network, path), rate_hz, now_us)
        self.route.cache_clear()

    def is_capped(self, path: Path) -> bool:
        cap = self.yield_caps.get(either_way(path))
        return cap is not None and cap.rate_hz == self.route(path).rate_hz

    def has_collapsed(self, path: Path) -> bool:
        return self.route(path).rate_hz < COLLAPSE * route_of(self._network, path).rate_hz

    def is_below_its_links(self, path: Path) -> bool:
        """Whether reports on the whole path, which its end nodes can make, have slowed it."""
        is_reported = either_way(path) in self.yield_caps or either_way(path) in self.path_drifts
        return is_reported and self.route(path).rate_hz < self._route_by_links(path).rate_hz

    def drifts_over(self, component: str) -> list[Drift]:
        """What was measured of the component, if it is a link, and of the paths through it."""
        drifts = [
            Drift(
                path, _ratio(it.measured, it.declared), it.measured.fidelity - it.declared.fidelity
            )
            for path, it in self.path_drifts.items()
            if component in path
        ]
        drifts += [
            Drift(path, cap.rate_hz / cap.declared.rate_hz, 0)
            for path, cap in self.yield_caps.items()
            if component in path
        ]
        if link := self.link_drifts.get(component):
            rate_hz, fidelity = link.declared
            drifts.append(Drift((component,), link.rate_hz / rate_hz, link.fidelity - fidelity))
        return drifts

    def forget(self, subject: Path) -> None:
        if len(subject) == 1:
            del self.link_drifts[subject[0]]
        else:
            self.path_drifts.pop(subject, None)
            self.yield_caps.pop(subject, None)
        self.route.cache_clear()

    def forget_fidelity(self, subject: Path) -> None:
        if len(subject) == 1:
            link = self.link_drifts[subject[0]]
            self.link_drifts[subject[0]] = replace(link, fidelity=link.declared[1])
        elif path := self.path_drifts.get(subject):
            self.path_drifts[subject] = replace(
                path,
                measured=replace(path.measured, fidelity=path.declared.fidelity),
                of_links=replace(path.of_links, fidelity=path.declared.fidelity),
            )
        self.route.cache_clear()

    def _judge(
        self, subject: str | Path, rate_hz: float, fidelity: float, measurement: Measurement
    ) -> tuple[float, float] | None:
        evidence = self._evidence(subject)
        new_rate_hz = evidence.new_rate(rate_hz, measurement)
        new_fidelity = evidence.new_fidelity(fidelity, measurement)
        if new_rate_hz is None and new_fidelity is None:
            return None
        return new_rate_hz or rate_hz, new_fidelity or fidelity

    def _route(self, path: Path) -> Route:
        route, cap = self.uncapped(path), self.yield_caps.get(either_way(path))
        return replace(route, rate_hz=min(route.rate_hz, cap.rate_hz)) if cap else route

    def uncapped(self, path: Path) -> Route:
        route = self._route_by_links(path)
        if not (drift := self.path_drifts.get(either_way(path))):
            return route
        # A path and its link may have seen the same drift, so the two never add up: the path's
        # measurement stands, unless its links have since fallen below it.
        measured, then = drift.measured, drift.of_links
        headroom = max(_ratio(measured, then), 1), max(measured.fidelity - then.fidelity, 0)
        ceiling = _shifted(route, *headroom)
        slower = min(measured, ceiling, key=lambda each: each.rate_hz)
        if measured.chain and measured.chain.rate_hz is None:
            slower = slower.measured_at(slower.rate_hz)
        return replace(slower, path=path, fidelity=min(measured.fidelity, ceiling.fidelity))

    def _route_by_links(self, path: Path) -> Route:
        """Where the file overrides the model, a link's drift can lower the path, not raise it."""
        route = route_of(self._network, path)
        if self.link_drifts.keys().isdisjoint(path):
            return route
        before, after = self._modelled(path, {}), self._modelled(path, self.link_drifts)
        factor, shift = _ratio(after, before), after.fidelity - before.fidelity
        return _shifted(
            replace(route, chain=after.chain) if route.chain == before.chain else route,
            factor if route.rate_hz == before.rate_hz else min(factor, 1),
            shift if route.fidelity == before.fidelity else min(shift, 0),
        )

    def _modelled(self, path: Path, drifts: Mapping[str, LinkDrift]) -> Route:
        network = self._network
        egis = {name: network.egis[name] for name in path if name in network.egis}
        backbones = {name: network.backbones[name] for name in path if name in network.backbones}
        for name in drifts.keys() & path:
            rate_hz, fidelity = drifts[name].rate_hz, drifts[name].fidelity
            if name in egis:
                egis[name] = replace(egis[name], rate_hz=rate_hz, fidelity=fidelity)
            else:
                backbones[name] = replace(backbones[name], rate_hz=rate_hz, fidelity=fidelity)
        return route_of(replace(network, egis=egis, backbones=backbones, paths=()), path)


def either_way(path: Path) -> Path:
    return min(path, path[::-1])


def _ratio(route: Route, other: Route) -> float:
    return route.rate_hz / max(other.rate_hz, MIN_RATE_HZ)


def _shifted(route: Route, rate_factor: float, fidelity_shift: float) -> Route:
    fidelity = min(max(route.fidelity + fidelity_shift, MIN_FIDELITY), 1.0)
    return replace(route, rate_hz=route.rate_hz * rate_factor, fidelity=fidelity)
