"""What the Network Manager has learnt beyond the network file. It outlives a restart."""

from dataclasses import dataclass, field

from arqond.model.maintenance import Maintenance
from arqond.model.network import Network, Route
from arqond.model.runners import Runner


@dataclass(frozen=True)
class Registration:
    node_id: int
    boot: str | None = None
    discoverable: bool | None = None
    accept_from: tuple[str, ...] | None = None
    features: tuple[str, ...] = ()


@dataclass(frozen=True)
class LinkDrift:
    """Measured values of an EGI or backbone. They lapse when the file's values change."""

    declared: tuple[float, float]
    rate_hz: float
    fidelity: float


@dataclass(frozen=True)
class PathDrift:
    """Measured values of one path. They too lapse when the file's values change."""

    measured: Route
    declared: Route
    of_links: Route
    """What its links gave at the time."""


@dataclass(frozen=True)
class YieldCap:
    """The most that a path is believed to give, after its packets. It lapses like the others."""

    declared: Route
    rate_hz: float
    since_us: int


@dataclass(frozen=True)
class Registry:
    peers: dict[str, Registration] = field(default_factory=dict)
    added: Network = field(default_factory=Network)
    """Components that registrations declared."""
    up: frozenset[str] = frozenset()
    drained: frozenset[str] = frozenset()
    all_drained: bool = False
    link_drifts: dict[str, LinkDrift] = field(default_factory=dict)
    path_drifts: tuple[PathDrift, ...] = ()
    maintenance: dict[str, Maintenance] = field(default_factory=dict)
    """What operators have added."""
    yield_caps: tuple[YieldCap, ...] = ()
    programs: dict[Runner, Registration] = field(default_factory=dict)
    """Beside end nodes' main programs. Unlike a peer, one is forgotten when it goes."""
