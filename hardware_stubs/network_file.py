"""The network file, as the truth about the emulated hardware."""

import subprocess
import sys
from pathlib import Path

from pydantic import BaseModel, ValidationError

from arqond.model.network import Network
from arqond.protocol.codec import describe
from arqond.wording import hint
from hardware_stubs.config import StubError
from hardware_stubs.plane.messages import Traits


class _Checked(BaseModel):
    network: Network


def check_network(path: Path) -> bytes:
    """What `arqond check --json` prints. The controller has the only reader of network files."""
    command = [sys.executable, "-m", "arqond", "check", "--json", str(path.absolute())]
    result = subprocess.run(command, capture_output=True, check=False)
    if result.returncode:
        raise StubError(result.stderr.decode(errors="replace").strip().removeprefix("error: "))
    return result.stdout


def parse_network(checked: bytes, path: Path) -> Network:
    try:
        return _Checked.model_validate_json(checked).network
    except ValidationError as error:
        raise StubError(f"{path} is not a network: {describe(error)}") from None


def read_network(path: Path) -> Network:
    """A `.json` file holds the output of `check_network`, and spares each stub the check."""
    try:
        checked = path.read_bytes() if path.suffix == ".json" else check_network(path)
    except OSError as error:
        raise StubError(f"{path}: {error.strerror}") from None
    return parse_network(checked, path)


def devices_of(network: Network) -> list[str]:
    """The peers that are not end nodes."""
    hubs = dict.fromkeys(egi.hub for egi in network.egis.values())
    return [*network.backbones, *network.junctions, *hubs]


def components_of(network: Network, peer: str) -> tuple[str, ...]:
    if components := network.components_of(peer):
        return components
    if peer in network.egis:
        raise StubError(f"{peer} is an EGI; name its hub, {network.peer_of(peer)}")
    guess = hint(peer, [*devices_of(network), *network.end_nodes])
    raise StubError(f"the network has no hub, junction, backbone or end node {peer!r}{guess}")


def traits_of(network: Network, component: str) -> Traits:
    if link := network.egis.get(component) or network.backbones.get(component):
        return Traits(
            rate_hz=link.rate_hz,
            fidelity=link.fidelity,
            setup_us=link.setup_us,
            delay_s=link.delay_s,
        )
    if junction := network.junctions.get(component):
        return Traits(
            swap_success=junction.swap_success,
            fidelity=junction.swap_fidelity,
            memory_s=junction.memory_s,
        )
    return Traits(setup_us=network.end_nodes[component].setup_us)


def neighbours_in(network: Network) -> dict[str, set[str]]:
    """What a fibre joins each component to."""
    neighbours: dict[str, set[str]] = {name: set() for name in network.components()}
    for name, others in (
        *((name, node.egis) for name, node in network.end_nodes.items()),
        *((name, junction.egis) for name, junction in network.junctions.items()),
        *((name, backbone.junctions) for name, backbone in network.backbones.items()),
    ):
        for other in others:
            neighbours[name].add(other)
            neighbours[other].add(name)
    return neighbours
