"""The Network Manager: who has registered, what works, and what each pair can be given."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from arqond.model.network import Kind, Network, Path, Route
from arqond.model.reason import Code, Reason, Refusal
from arqond.model.runners import MAX_PROGRAMS, Runner, described, node_of, program_of
from arqond.network.beliefs import Beliefs
from arqond.network.graph import NetworkError, partition_of, validate
from arqond.network.health import Health
from arqond.network.islands import Islands, Opening
from arqond.network.paths import PathFinder
from arqond.network.registry import Registration, Registry


class NetworkManager:
    def __init__(self, declared: Network, registry: Registry) -> None:
        self.peers = dict(registry.peers)
        self.programs = dict(registry.programs)
        self.health = Health(registry.up)
        self.drained = set(registry.drained)
        self.all_drained = registry.all_drained
        self.maintenance = dict(registry.maintenance)
        """What operators have added, beside the file's."""
        self.excused: Mapping[str, str] = {}
        """The maintenance that each component is in. It counts as up, whatever its health."""
        self._added = registry.added
        self._load(declared, registry)

    def registry(self) -> Registry:
        return Registry(
            dict(self.peers),
            self._added,
            frozenset(self.health.up),
            frozenset(self.drained),
            self.all_drained,
            dict(self.beliefs.link_drifts),
            tuple(self.beliefs.path_drifts.values()),
            dict(self.maintenance),
            tuple(self.beliefs.yield_caps.values()),
            dict(self.programs),
        )

    def reload(self, declared: Network) -> None:
        self._load(declared, self.registry())

    def add(self, components: Network) -> None:
        added = _merged(self._added, components)
        try:
            validate(_merged(self._declared, added))
        except NetworkError as error:
            raise Refusal(Code.BAD_DECLARATION, str(error)) from None
        self._added = added
        self.reload(self._declared)

    def _load(self, declared: Network, registry: Registry) -> None:
        self._declared = self.network = declared
        if self._added.components():
            self.network = _merged(declared, self._added)
            try:
                validate(self.network)
            except NetworkError:
                # The file wins. What no longer fits it can be declared again.
                self._added, self.network = Network(), declared
        names = set(self.network.components())
        for runner in [
            each for each in self.programs if node_of(each) not in self.network.end_nodes
        ]:
            del self.programs[runner]
        self.health.keep_only(names | self.programs.keys())
        self.drained &= names
        self._file_finder, self._last_islands = PathFinder(self.network), Islands(self.network)
        self.partition = partition_of(self.network)
        self._banned = {entry.via for entry in self.network.paths if not entry.allowed}
        paths = [drift for drift in registry.path_drifts if self.allows(drift.declared.path)]
        caps = [cap for cap in registry.yield_caps if self.allows(cap.declared.path)]
        self.beliefs = Beliefs(self.network, registry.link_drifts, paths, caps)
        self.reroute()

    def registration_of(self, peer: str) -> Registration | None:
        """Of a peer, or of a program beside one."""
        return self.peers.get(peer) or self.programs.get(peer)

    def runners_of(self, peer: str) -> tuple[Runner, ...]:
        return (peer,) if peer in self.programs else self.network.components_of(peer)

    def programs_on(self, end_node: str) -> list[Runner]:
        return [runner for runner in self.programs if node_of(runner) == end_node]

    def forget(self, program: Runner) -> None:
        del self.programs[program]
        self.health.forget(program)

    def register(self, peer: str, registration: Registration) -> Registration:
        """A name keeps the id of its first registration. A program beside a peer has none."""
        if program_of(peer):
            if peer not in self.programs and len(self.programs_on(node_of(peer))) >= MAX_PROGRAMS:
                message = f"an end node may have {MAX_PROGRAMS} programs beside its main one"
                raise Refusal(Code.TOO_MANY_PROGRAMS, message)
            self.programs[peer] = registration
            return registration
        node_id = self.peers[peer].node_id if peer in self.peers else len(self.peers) + 1
        self.peers[peer] = replace(registration, node_id=node_id)
        return self.peers[peer]

    def reroute(self) -> None:
        """To be called when any number of internal resources have gone into or out of use."""
        in_use = self.health.up.union(self.excused) - self.drained
        self._out_of_use = self.partition.kinds.keys() - in_use
        self._forget("_finder", "_islands")

    def reroute_for(self, component: str) -> Opening | None:
        """To be called when one component has failed or returned. None if it opens no path."""
        is_out = bool(self.fault_of(component)) or component in self.drained
        if component not in self.partition.kinds or is_out == (component in self._out_of_use):
            return None
        if is_out:
            self._out_of_use.add(component)
            self._forget("_finder", "_islands")
            return None
        opening = self._islands.add(component)
        self._out_of_use.remove(component)
        self._forget("_finder")
        return opening

    def joins(self, source: str, destination: str) -> bool:
        """A quick test, which every pair that has a route passes."""
        return self._islands.joins(source, destination)

    def _forget(self, *cached: str) -> None:
        for name in cached:
            vars(self).pop(name, None)

    @cached_property
    def _islands(self) -> Islands:
        self._last_islands.reset(self.partition.kinds.keys() - self._out_of_use)
        return self._last_islands

    @cached_property
    def _finder(self) -> PathFinder:
        return self._file_finder.without(frozenset(self._out_of_use))

    def routes(self, source: str, destination: str) -> tuple[Route, ...]:
        """The pair's entries in the capabilities table; the same paths for either direction."""
        return self._routes(self._finder, source, destination)

    def routes_ahead(self, source: str, destination: str) -> tuple[Route, ...]:
        """The network file's, whatever is down or drained today. Those that work come first."""
        routes = self._routes(self._file_finder, source, destination)
        return tuple(sorted(routes, key=lambda route: not self._is_in_use(route.path[1:-1])))

    def _is_in_use(self, components: Path) -> bool:
        return not (self.is_drained(components) or any(map(self.fault_of, components)))

    def _routes(self, finder: PathFinder, source: str, destination: str) -> tuple[Route, ...]:
        paths = finder.paths(*sorted((source, destination)))
        return tuple(self.beliefs.route(p if p[0] == source else p[::-1]) for p in paths)

    def version(self, source: str, destination: str) -> int:
        """A digest of the pair's entries, so no change elsewhere, and no restart, alters it."""
        return zlib.crc32(repr(self.routes(*sorted((source, destination)))).encode())

    def has_drained_path(self, source: str, destination: str) -> bool:
        down = frozenset(filter(self.fault_of, self._out_of_use if self.drained else ()))
        return bool(self.drained and self._file_finder.without(down).paths(source, destination))

    def allows(self, path: Path) -> bool:
        """Whether the network has this path, whatever the health of its parts."""
        kinds = [self.network.kind_of(name) for name in path]
        return (
            len(set(path)) == len(path) >= 3
            and kinds[0] == kinds[-1] == Kind.END_NODE
            and Kind.END_NODE not in kinds[1:-1]
            and all(b in self._below(a) or a in self._below(b) for a, b in pairwise(path))
            and self._banned.isdisjoint((path, path[::-1]))
        )

    def _below(self, name: str) -> tuple[str, ...]:
        if backbone := self.network.backbones.get(name):
            return backbone.junctions
        attached = self.network.junctions.get(name) or self.network.end_nodes.get(name)
        return attached.egis if attached else ()

    def fault_of(self, runner: Runner) -> str | None:
        is_excused = self.excused and node_of(runner) in self.excused
        return None if is_excused else self.health.fault_of(runner)

    def first_fault(self, runners: Iterable[Runner], code: Code) -> Reason | None:
        for runner in runners:
            if fault := self.fault_of(runner):
                message = f"{described(runner)} is down: {fault}"
                if program_of(runner) and runner not in self.programs:
                    message = f"{described(runner)} is not connected"
                elif code is Code.END_NODE_UNAVAILABLE and self.programs_on(runner):
                    message += "; a program beside its main one runs only what it submits itself"
                return Reason(code, message, component=node_of(runner))
        return None

    def lacks(self, runner: Runner, feature: str) -> bool:
        """A peer that has never registered gets the benefit of the doubt."""
        registration = self.registration_of(self.network.peer_of(runner))
        return registration is not None and feature not in registration.features

    def is_drained(self, components: Iterable[str]) -> bool:
        return self.all_drained or not self.drained.isdisjoint(components)

    def accepts(self, destination: str, source: str) -> bool:
        """Both the file and the node itself can narrow whom it serves."""
        lists = [self.network.end_nodes[destination].accept_from]
        if destination in self.peers:
            lists.append(self.peers[destination].accept_from)
        return all(names is None or source in names for names in lists)

    def directory(self, asker: str | None) -> list[str]:
        """The discoverable end nodes that are up and would serve the asker."""
        return [
            name
            for name in self.network.end_nodes
            if name in self.health.up
            and name != asker
            and self._is_discoverable(name)
            and (asker is None or self.accepts(name, asker))
        ]

    def _is_discoverable(self, name: str) -> bool:
        own_choice = self.peers[name].discoverable if name in self.peers else None
        return self.network.end_nodes[name].discoverable if own_choice is None else own_choice


def _merged(first: Network, second: Network) -> Network:
    return replace(
        first,
        egis={**second.egis, **first.egis},
        junctions={**second.junctions, **first.junctions},
        backbones={**second.backbones, **first.backbones},
        end_nodes={**second.end_nodes, **first.end_nodes},
    )
