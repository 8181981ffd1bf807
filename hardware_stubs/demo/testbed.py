"""A controller, a plane and every stub of a network, on free loopback ports, with keys."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w

from arqond.model.network import Network
from arqond.protocol.credentials import file_stem
from hardware_stubs.config import Config, Traffic
from hardware_stubs.demo.processes import Processes, free_ports
from hardware_stubs.network_file import check_network, components_of, devices_of, parse_network

CONTROLLER = "controller"
OFFSET = 2
DEAD_AFTER_S = 3.0
# A process costs half a second and 50 MB, so stubs share a few. A backbone may have to die alone.
SOLO_BACKBONES = 6
DEVICES_A_PROCESS = 8
SHARED_PROCESSES = 2


@dataclass(frozen=True)
class Setup:
    interval_s: float
    traffic: Traffic | None
    seed: int | None = None
    external: tuple[str, ...] = ()
    limits: Mapping[str, float] = field(default_factory=dict)
    """Goes into the controller's [limits]."""
    by_hand: tuple[str, ...] = ()
    """Peers that get no stub. Unlike an external one, each must arm the plane itself."""


class Testbed:
    def __init__(self, processes: Processes, network_file: Path) -> None:
        self.processes = processes
        self.directory = processes.directory
        self._network_file = network_file.absolute()
        checked = check_network(network_file)
        self.network: Network = parse_network(checked, network_file)
        (self.directory / "network.json").write_bytes(checked)
        daemon_port, http_port, plane_port = free_ports(3)
        self.endpoint = f"tcp://127.0.0.1:{daemon_port}"
        self.plane = f"tcp://127.0.0.1:{plane_port}"
        self.http = f"127.0.0.1:{http_port}"
        self.daemon_config = self.directory / "arqond.toml"
        self.stubs_config = self.directory / "stubs.toml"
        self.environment = self.directory / "env.sh"
        """A shell that reads this file has arqonctl and arqon-stub pointed at this testbed."""
        self.operator = "operator"
        while self.network.kind_of(self.operator) or self.network.components_of(self.operator):
            self.operator += "-1"
        self.groups: dict[str, list[str]] = {}
        """The peers that each process of stubs runs."""
        self.driven: set[str] = set()
        """Peers that a real driver serves, on a mock device."""

    def start(self, setup: Setup) -> None:
        for peer in setup.external:
            components_of(self.network, peer)
        self._configure(setup)
        self._make_keys()
        self.start_controller()
        self.processes.start("plane", "hardware_stubs", "plane", "--config", self.stubs_config)
        self.groups = _groups(self.network, (*setup.external, *setup.by_hand))
        for group in self.groups:
            self.start_stubs(group)

    def start_controller(self) -> None:
        self.processes.start(CONTROLLER, "arqond", "run", "--config", self.daemon_config)

    def start_stubs(self, group: str) -> None:
        command = ["run", "--config", str(self.stubs_config), "--", *self.groups[group]]
        self.processes.start(group, "hardware_stubs", *command)

    @property
    def emulated(self) -> set[str]:
        return {peer for peers in self.groups.values() for peer in peers} | self.driven

    def group_of(self, peer: str) -> str | None:
        return next((group for group, peers in self.groups.items() if peer in peers), None)

    def key_of(self, peer: str) -> Path:
        return self.directory / "secrets" / f"{file_stem(peer)}.key"

    def _configure(self, setup: Setup) -> None:
        daemon = {
            "network": str(self._network_file),
            "state_dir": "state",
            "listen": {"endpoint": self.endpoint, "http": self.http, "keys_dir": "keys"},
            "scheduling": {"interval_s": setup.interval_s, "offset": OFFSET},
            "health": {
                "heartbeat_s": 0.5,
                "dead_after_s": DEAD_AFTER_S,
                "hold_down_s": 1,
                # All share one clock: an offset could only be a busy machine's delay.
                "max_clock_offset_s": 60,
            },
            "limits": dict(setup.limits),
        }
        self.daemon_config.write_text(tomli_w.dumps(daemon), "utf-8")
        stubs = Config(
            network=self.directory / "network.json",
            endpoint=self.endpoint,
            plane=self.plane,
            keys_dir=self.directory / "secrets",
            seed=setup.seed,
            external=setup.external,
            traffic=setup.traffic,
        )
        text = tomli_w.dumps(stubs.model_dump(mode="json", exclude_none=True))
        self.stubs_config.write_text(text, "utf-8")
        variables = {
            "ARQON_ENDPOINT": self.endpoint,
            "ARQON_KEY": str(self.key_of(self.operator)),
            "ARQON_STUBS": str(self.stubs_config),
        }
        exports = (f"export {name}={shlex.quote(value)}\n" for name, value in variables.items())
        self.environment.write_text("".join(exports), "utf-8")

    def _make_keys(self) -> None:
        options = ["--config", str(self.daemon_config), "--out", str(self.directory / "secrets")]
        names = ["--all", "--role", "operator", self.operator]
        self.processes.run("keys", "arqond", "keys", "add", *options, *names)


def _groups(network: Network, external: tuple[str, ...]) -> dict[str, list[str]]:
    solo = [peer for peer in network.backbones if peer not in external][:SOLO_BACKBONES]
    devices = [peer for peer in devices_of(network) if peer not in (*external, *solo)]
    nodes = [peer for peer in network.end_nodes if peer not in external]
    groups = {f"stub-{peer}": [peer] for peer in solo}
    for kind, peers, wanted in (
        ("devices", devices, math.ceil(len(devices) / DEVICES_A_PROCESS)),
        ("end-nodes", nodes, len(nodes)),
    ):
        count = min(wanted, SHARED_PROCESSES)
        groups |= {f"{kind}-{number}": peers[number::count] for number in range(count)}
    return groups
