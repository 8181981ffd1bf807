"""The network as it is declared, and the routes through it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

from arqond.model.maintenance import Maintenance

Path = tuple[str, ...]
"""Component names in order, from one end node to the other."""


class Kind(StrEnum):
    END_NODE = "end_node"
    EGI = "egi"
    JUNCTION = "junction"
    BACKBONE = "backbone"


class PathModel(StrEnum):
    """Whether junctions store many pairs of each link, or one, so that links wait for the rest."""

    BUFFERED = "buffered"
    WAITING = "waiting"


@dataclass(frozen=True)
class Egi:
    """An entanglement generation interface. Its hub is the peer that speaks for it."""

    hub: str
    rate_hz: float
    fidelity: float
    setup_us: int = 0
    channels: int = 1
    delay_s: float = 0.0


@dataclass(frozen=True)
class Junction:
    egis: tuple[str, ...]
    swap_success: float
    channels: int = 1
    memory_s: float | None = None
    """How long a pair may wait for the path's other links. None is no limit."""
    swap_fidelity: float = 1.0


@dataclass(frozen=True)
class Backbone:
    junctions: tuple[str, ...]
    rate_hz: float
    fidelity: float
    setup_us: int = 0
    channels: int = 1
    delay_s: float = 0.0


@dataclass(frozen=True)
class EndNode:
    egis: tuple[str, ...]
    setup_us: int = 0
    discoverable: bool = False
    accept_from: tuple[str, ...] | None = None
    """None accepts demands from anyone."""
    channels: int = 1


@dataclass(frozen=True)
class PathEntry:
    """Measured values that override the model for one path, in either direction, or a ban."""

    via: Path
    rate_hz: float | None = None
    fidelity: float | None = None
    setup_us: int | None = None
    allowed: bool = True


@dataclass(frozen=True)
class Calibration:
    """Time that the components spend together, regularly."""

    components: tuple[str, ...]
    duration_us: int
    every: int = 1
    """Without a period, it runs in each interval that this divides."""
    period_us: int | None = None
    """The longest time from the start of one run to that of the next."""


@dataclass(frozen=True)
class Group:
    """End nodes that share limits. A demand belongs to the group of its source."""

    members: tuple[str, ...]
    max_share: float = 1.0
    bonus_weight: float | None = None


@dataclass(frozen=True)
class Network:
    egis: Mapping[str, Egi] = field(default_factory=dict)
    junctions: Mapping[str, Junction] = field(default_factory=dict)
    backbones: Mapping[str, Backbone] = field(default_factory=dict)
    end_nodes: Mapping[str, EndNode] = field(default_factory=dict)
    paths: tuple[PathEntry, ...] = ()
    calibrations: Mapping[str, Calibration] = field(default_factory=dict)
    maintenance: Mapping[str, Maintenance] = field(default_factory=dict)
    groups: Mapping[str, Group] = field(default_factory=dict)
    path_model: PathModel = PathModel.BUFFERED

    @cached_property
    def group_of(self) -> Mapping[str, str]:
        """By end node."""
        return {member: name for name, group in self.groups.items() for member in group.members}

    @cached_property
    def channels(self) -> Mapping[str, int]:
        """How many, for the components that have more than one."""
        tables = self.egis, self.junctions, self.backbones, self.end_nodes
        counts = ((name, each.channels) for table in tables for name, each in table.items())
        return {name: count for name, count in counts if count > 1}

    @cached_property
    def path_entries(self) -> Mapping[Path, PathEntry]:
        """Each entry of `paths` under its path, in both directions."""
        return {via: entry for entry in self.paths for via in (entry.via, entry.via[::-1])}

    def kind_of(self, name: str) -> Kind | None:
        if name in self.end_nodes:
            return Kind.END_NODE
        if name in self.egis:
            return Kind.EGI
        if name in self.junctions:
            return Kind.JUNCTION
        return Kind.BACKBONE if name in self.backbones else None

    def components(self) -> list[str]:
        return [*self.backbones, *self.junctions, *self.egis, *self.end_nodes]

    def components_of(self, peer: str) -> tuple[str, ...]:
        """A hub speaks for its EGIs; any other peer for the component of its own name."""
        if self.kind_of(peer) not in (None, Kind.EGI):
            return (peer,)
        return self._egis_by_hub.get(peer, ())

    @cached_property
    def _egis_by_hub(self) -> Mapping[str, tuple[str, ...]]:
        egis: dict[str, tuple[str, ...]] = {}
        for name, egi in self.egis.items():
            egis[egi.hub] = (*egis.get(egi.hub, ()), name)
        return egis

    def named_by(self, name: str) -> tuple[str, ...]:
        """The component of this name, or else a hub's EGIs."""
        return (name,) if self.kind_of(name) else self.components_of(name)

    def peer_of(self, component: str) -> str:
        return self.egis[component].hub if component in self.egis else component


@dataclass(frozen=True)
class Chain:
    """The links of a path that wait for each other."""

    rates_hz: tuple[float, ...]
    """Slowest first, since their order on the path makes no difference."""
    memory_s: float | None
    swap_success: float
    delay_s: float
    rate_hz: float | None
    """About what they give. None on a measured path, where that has to be worked out exactly."""


@dataclass(frozen=True)
class Route:
    """A path with its capabilities."""

    path: Path
    rate_hz: float
    """Of pairs from end to end, over a long time."""
    fidelity: float
    setup_us: int
    # A pair's capability version is a digest of the repr, and must outlast an upgrade.
    chain: Chain | None = field(default=None, repr=False)
    """Without one, pairs are a Poisson process. Its time is stretched to give `rate_hz`."""

    def most_pairs(self, generation_s: float) -> float:
        """Their mean is no more than this. A chain's rate is an estimate, so it is doubled."""
        return self.rate_hz * max(generation_s, 0) * (2 if self.chain else 1)

    def measured_at(self, rate_hz: float) -> "Route":
        return replace(
            self, rate_hz=rate_hz, chain=self.chain and replace(self.chain, rate_hz=None)
        )

    def is_slower_than(self, other: "Route") -> bool:
        return self.rate_hz < other.rate_hz or self.setup_us > other.setup_us


@dataclass(frozen=True)
class Partition:
    """What sorts paths into the paper's cells: one for backbones, one an area, one an EGI."""

    kinds: Mapping[str, Kind]
    """The kind of every internal resource."""
    areas: Mapping[str, str]
    """The local area of every EGI and junction, named after its first member."""
    backbone_resources: frozenset[str]
    """The backbones, and every resource of an area that a backbone reaches."""
