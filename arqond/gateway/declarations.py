"""The components that a peer brings with it as it registers."""

from arqond.model.network import Backbone, Egi, EndNode, Junction, Network
from arqond.model.reason import Code, Refusal
from arqond.protocol.requests import Declaration, Register


def declared_network(request: Register, network: Network) -> Network:
    """Those that the network lacks. A peer declares only itself, or as a hub its EGIs."""
    egis, junctions, backbones, end_nodes = {}, {}, {}, {}
    for each in request.declare:
        if network.kind_of(each.name):
            continue
        is_own = each.kind == "egi" or each.name == request.name
        if not is_own or (each.kind == "end_node") != (request.role == "end_node"):
            message = (
                f"the {request.role} {request.name} cannot declare the {each.kind} {each.name}"
            )
            raise Refusal(Code.FORBIDDEN, message)
        channels, delay_s = each.channels or 1, each.delay_s or 0.0
        match each.kind:
            case "egi":
                egis[each.name] = Egi(request.name, *_link(each), each.setup_us, channels, delay_s)
            case "junction":
                swap_success = _required(each, "swap_success")
                junctions[each.name] = Junction(
                    each.egis, swap_success, channels, each.memory_s, each.swap_fidelity or 1.0
                )
            case "backbone":
                backbones[each.name] = Backbone(
                    each.junctions, *_link(each), each.setup_us, channels, delay_s
                )
            case "end_node":
                end_nodes[each.name] = EndNode(each.egis, each.setup_us, channels=channels)
    return Network(egis, junctions, backbones, end_nodes)


def _link(declaration: Declaration) -> tuple[float, float]:
    return _required(declaration, "rate_hz"), _required(declaration, "fidelity")


def _required(declaration: Declaration, field: str) -> float:
    value: float | None = getattr(declaration, field)
    if value is None:
        raise Refusal(
            Code.BAD_DECLARATION, f"the {declaration.kind} {declaration.name} lacks {field}"
        )
    return value
