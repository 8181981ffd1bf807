"""What is legal in a network or a configuration, but probably not meant."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import networkx as nx

from arqond.files.calibrations import least_share
from arqond.files.config import Config
from arqond.files.keys import KeysDirectory
from arqond.model.network import Backbone, Calibration, Egi, Network
from arqond.model.time import to_us
from arqond.network.graph import partition_of, resource_graph
from arqond.network.paths import PathFinder
from arqond.reading.errors import FileError
from arqond.scheduler.calibrations import Slot, timetable
from arqond.wording import listed

_ENTRIES_TRACED = 1000
_LARGE_SHARE = 0.15

_Finding = tuple[str, list[str]]
"""A remark and what it applies to, which may be nothing."""


def network_warnings(network: Network) -> list[str]:
    findings = [
        *_connections(network),
        *_values(network),
        *_channels(network),
        *_path_entries(network),
        *_maintenance(network),
    ]
    lonely = ["Fewer than two end nodes, so no demand can be made."] * (len(network.end_nodes) < 2)
    return lonely + _worded(findings)


def config_warnings(config: Config, network: Network) -> list[str]:
    return [*_settings(config), *_worded(list(_timing(config, network)))]


def calendar_warnings(network: Network, now_us: int) -> list[str]:
    over = [
        name
        for name, each in network.maintenance.items()
        if each.start_us < now_us and each.next_start_us(now_us) is None
    ]
    return _worded([("Maintenance that is over; check its year, or remove it", over)])


def _worded(findings: list[_Finding]) -> list[str]:
    return [f"{remark}: {listed(names)}." for remark, names in findings if names]


def _connections(network: Network) -> Iterator[_Finding]:
    graph = resource_graph(network)
    yield (
        "Connected to fewer than two components, so no path can use them",
        [name for name in (*network.egis, *network.junctions) if len(graph[name]) < 2],
    )
    areas = partition_of(network).areas
    yield (
        "Backbones whose ends are also joined locally, used only when the local path is down",
        [
            name
            for name, backbone in network.backbones.items()
            if len({areas[junction] for junction in backbone.junctions}) == 1
        ],
    )
    graph.remove_nodes_from(network.end_nodes)
    island_of = {
        name: number
        for number, island in enumerate(nx.connected_components(graph))
        for name in island
    }
    reach = {name: {island_of[egi] for egi in n.egis} for name, n in network.end_nodes.items()}
    for main, _ in Counter(i for islands in reach.values() for i in islands).most_common(1):
        yield (
            "End nodes that are cut off from the largest part of the network",
            [name for name, islands in reach.items() if main not in islands],
        )


def _links(network: Network) -> dict[str, Egi | Backbone]:
    return {**network.egis, **network.backbones}


def _values(network: Network) -> Iterator[_Finding]:
    yield (
        "Fidelity of 0.5 or less, which is no entanglement",
        [name for name, link in _links(network).items() if link.fidelity <= 0.5],
    )
    yield (
        "Less than one pair an hour",
        [name for name, link in _links(network).items() if link.rate_hz < 1 / 3600],
    )
    yield (
        "A delay_s of a second or more, which is 200,000 km of fibre; check its unit",
        [name for name, link in _links(network).items() if link.delay_s >= 1],
    )
    yield (
        "Discoverable, but accepting demands from no one",
        [name for name, n in network.end_nodes.items() if n.discoverable and n.accept_from == ()],
    )
    spellings = defaultdict(list)
    for name in sorted({*network.components(), *(egi.hub for egi in network.egis.values())}):
        spellings[name.casefold()].append(name)
    yield (
        "Names that differ only in letter case",
        [" and ".join(names) for names in spellings.values() if len(names) > 1],
    )


def _channels(network: Network) -> Iterator[_Finding]:
    if not (channels := network.channels):
        return
    graph, spare = resource_graph(network), []
    for name, count in channels.items():
        beside = [channels.get(neighbour, 1) for neighbour in graph[name]]
        usable = sum(beside)
        if name not in network.end_nodes:
            # An attempt comes from one neighbour and goes on to another.
            usable = min(usable // 2, usable - max(beside, default=0))
        if usable < count:
            spare.append(f"{name} ({usable} of {count})")
    yield "Their neighbours have too few channels, so these can use only some of their own", spare


def _path_entries(network: Network) -> Iterator[_Finding]:
    finder, unused, parted = PathFinder(network), [], []
    for number, entry in enumerate(network.paths[:_ENTRIES_TRACED], 1):
        paths = finder.paths(entry.via[0], entry.via[-1])
        if not paths:
            parted.append(" and ".join(sorted((entry.via[0], entry.via[-1]))))
        elif entry.allowed and entry.via not in paths:
            unused.append(f"entry {number}")
    yield "Every path is banned between", list(dict.fromkeys(parted))
    yield "[[path]] entries for paths that are used only when another path is down", unused


def _maintenance(network: Network) -> Iterator[_Finding]:
    yield (
        "Maintenance that repeats at a fixed offset, and so ignores summer time; name a timezone",
        [
            name
            for name, each in network.maintenance.items()
            if each.repeat and each.timezone.startswith(("+", "-"))
        ],
    )


def _settings(config: Config) -> Iterator[str]:
    listen = config.listen
    if listen.keys_dir:
        try:
            KeysDirectory(listen.keys_dir).server_keys()
        except FileError as error:
            # No error, since a configuration is checked before its keys are made.
            yield f"The daemon starts only if it can read its key. {error}."
    if not listen.keys_dir and not listen.endpoint_is_local:
        yield f"Anyone who can reach {listen.endpoint} can act as any peer; set keys_dir."
    if not listen.http_is_local:
        yield f"Anyone who can reach {listen.http} can see every demand and schedule."
    if config.state_dir.is_file():
        yield f"state_dir {config.state_dir} is a file, not a directory."
    if config.scheduling.offset < 2:
        yield "An offset of 1 leaves less than an interval to deliver each schedule; 2 is safer."
    if config.scheduling.rate_margin == 0:
        yield "With no rate_margin, a link that is slightly slower than declared causes misses."


def _timing(config: Config, network: Network) -> Iterator[_Finding]:
    interval_us = to_us(config.scheduling.interval_s)
    setups = {name: link.setup_us for name, link in _links(network).items()}
    setups |= {name: node.setup_us for name, node in network.end_nodes.items()}
    yield (
        "Set-up takes the whole interval, so no attempt fits; raise interval_s or lower setup_s",
        [name for name, setup_us in setups.items() if setup_us >= interval_us],
    )
    slots = timetable(network.calibrations, interval_us)
    yield (
        "Calibrations that keep this share of their components' time from demands",
        [
            f"{name} ({slot.share:.0%}{_against_least(network.calibrations[name], slot)})"
            for name, slot in slots.items()
            if isinstance(slot, Slot) and slot.share >= _LARGE_SHARE
        ],
    )


def _against_least(calibration: Calibration, slot: Slot) -> str:
    least = least_share(calibration)
    return f"; another interval_s could make it {least:.0%}" if 0 < least < slot.share / 2 else ""
