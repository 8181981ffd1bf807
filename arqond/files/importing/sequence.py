"""SeQUeNCe's JSON topologies. Distances are in metres."""

import json
from typing import Any

from arqond.files.importing.topology import Edge, Site, Topology, TopologyError, length, number
from arqond.wording import counted, listed, quoted

_Object = dict[str, Any]
_MIDPOINT = "BSMNode"


def parse_sequence(text: str) -> Topology:
    file = _parse(text)
    topology = Topology()
    arms: dict[str, list[tuple[str, float | None]]] = {}
    templates, undefined = _object(file, "templates"), set()
    for node in _objects(file, "nodes"):
        name = _name(node, "name", "nodes")
        if node.get("type") == _MIDPOINT:
            arms[name] = []
        else:
            template = str(node.get("template") or "")
            if template and template not in templates:
                undefined.add(template)
            junction = _junction(_object(templates, template), template)
            topology.sites.append(Site(name, name, junction=junction))
    for connection in _objects(file, "qconnections"):
        one, other = (_name(connection, key, "qconnections") for key in ("node1", "node2"))
        topology.edges.append(Edge((one, other), _length_km(connection, one)))
    for channel in _objects(file, "qchannels"):
        one, other = (_name(channel, key, "qchannels") for key in ("source", "destination"))
        if other in arms:
            arms[other].append((one, _length_km(channel, one)))
        else:
            topology.edges.append(Edge((one, other), _length_km(channel, one), directed=True))
    topology.edges += [_join(midpoint, pair) for midpoint, pair in arms.items()]
    topology.assumptions += [
        "`distance` is in metres, as SeQUeNCe has it.",
        "The file's attenuations, numbers of memories and classical channels are not used. "
        "Of its templates, only the memories' lifetimes and the swaps are.",
    ]
    if undefined:
        topology.assumptions.append(
            f"Templates that are named but not defined are empty: {listed(sorted(undefined))}."
        )
    if arms:
        topology.assumptions.append(
            f"A {_MIDPOINT} and its two channels are one link ({counted(len(arms), 'link')})."
        )
    return topology


def _parse(text: str) -> _Object:
    try:
        file = json.loads(text)
    except json.JSONDecodeError as error:
        raise TopologyError(f"not JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise TopologyError("nested too deeply") from None
    except ValueError:
        raise TopologyError("has a number with too many digits") from None
    if not isinstance(file, dict) or not {"qconnections", "qchannels"} & file.keys():
        raise TopologyError("is JSON, but lacks SeQUeNCe's `qconnections` or `qchannels`")
    return file


def _junction(template: _Object, name: str) -> dict[str, float | None]:
    def value(table: _Object, key: str, least: float, most: float) -> float:
        what = f"`{key}` of the template {quoted(name)}"
        if not least <= (found := number(table[key], what)) <= most:
            raise TopologyError(f"{what} should be from {least:g} to {most:g}, not {found:g}")
        return found

    junction: dict[str, float | None] = {}
    swap, memory = _object(template, "EntanglementSwapping"), _object(template, "MemoryArray")
    if swap.get("swapping_success_prob") is not None:
        junction["swap_success"] = value(swap, "swapping_success_prob", 1e-12, 1)
    if swap.get("swapping_degradation") is not None:
        # SeQUeNCe multiplies fidelities by it, so it is that of a swap of two perfect pairs.
        junction["swap_fidelity"] = value(swap, "swapping_degradation", 0.25, 1)
    if memory.get("coherence_time") is not None:
        memory = {"cutoff_ratio": 1, "cutoff_flag": True} | memory
        coherence_s = value(memory, "coherence_time", -1e9, 1e9)
        memory_s = min(max(coherence_s * value(memory, "cutoff_ratio", 1e-12, 1e9), 1e-12), 1e9)
        # Otherwise SeQUeNCe never drops a pair.
        expires = coherence_s > 0 and memory["cutoff_flag"]
        junction["memory_s"] = float(f"{memory_s:.6g}") if expires else None
    return junction


def _object(within: _Object, key: str) -> _Object:
    item = within.get(key) or {}
    if not isinstance(item, dict):
        raise TopologyError(f"{quoted(key)} should be an object, not {quoted(item)}")
    return item


def _objects(file: _Object, key: str) -> list[_Object]:
    items = file.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise TopologyError(f"`{key}` should be a list of objects")
    return items


def _name(item: _Object, key: str, within: str) -> str:
    name = item.get(key)
    if not isinstance(name, str | int):
        raise TopologyError(f"an entry of `{within}` has no `{key}`: {quoted(item)}")
    return str(name)


def _length_km(item: _Object, start: str) -> float | None:
    if item.get("distance") is None:
        return None
    return length(item["distance"], f"the distance of a link from {quoted(start)}") / 1000


def _join(midpoint: str, arms: list[tuple[str, float | None]]) -> Edge:
    if len(arms) != 2:
        raise TopologyError(f"{_MIDPOINT} {quoted(midpoint)} needs two channels, not {len(arms)}")
    (one, one_km), (other, other_km) = arms
    return Edge((one, other), None if one_km is None or other_km is None else one_km + other_km)
