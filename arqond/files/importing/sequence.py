"""SeQUeNCe's JSON topologies. Distances are in metres."""

from arqond.files.importing.json_objects import Object, object_at, objects_at
from arqond.files.importing.topology import Edge, Site, Topology, TopologyError
from arqond.files.importing.values import NOT_GIVEN, is_missing, length, number
from arqond.wording import counted, quoted

_MIDPOINT = "BSMNode"


def is_sequence(file: Object) -> bool:
    return "qconnections" in file or "qchannels" in file


def parse_sequence(file: Object) -> Topology:
    topology = Topology()
    arms: dict[str, list[tuple[str, float | None]]] = {}
    templates, undefined = object_at(file, "templates"), set()
    for node in objects_at(file, "nodes"):
        name = _name(node, "name", "nodes")
        if node.get("type") == _MIDPOINT:
            arms[name] = []
        else:
            template = str(_given(node).get("template") or "")
            if template and template not in templates:
                undefined.add(template)
            junction = _junction(object_at(templates, template), template)
            topology.sites.append(Site(name, name, junction=junction))
    for connection in objects_at(file, "qconnections"):
        one, other = (_name(connection, key, "qconnections") for key in ("node1", "node2"))
        topology.edges.append(Edge((one, other), _length_km(connection, one)))
    for channel in objects_at(file, "qchannels"):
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
    topology.assumptions.about(
        sorted(undefined), "Templates that are named but not defined are empty"
    )
    topology.assumptions.about(_blank_keys(file), NOT_GIVEN)
    if arms:
        topology.assumptions.append(
            f"A {_MIDPOINT} and its two channels are one link ({counted(len(arms), 'link')})."
        )
    return topology


def _junction(template: Object, name: str) -> dict[str, float | None]:
    def value(table: Object, key: str, least: float, most: float) -> float:
        what = f"`{key}` of the template {quoted(name)}"
        if not least <= (found := number(table[key], what)) <= most:
            raise TopologyError(f"{what} should be from {least:g} to {most:g}, not {found:g}")
        return found

    junction: dict[str, float | None] = {}
    swap = _given(object_at(template, "EntanglementSwapping"))
    memory = _given(object_at(template, "MemoryArray"))
    if "swapping_success_prob" in swap:
        junction["swap_success"] = value(swap, "swapping_success_prob", 1e-12, 1)
    if "swapping_degradation" in swap:
        # SeQUeNCe multiplies fidelities by it, so it is that of a swap of two perfect pairs.
        junction["swap_fidelity"] = value(swap, "swapping_degradation", 0.25, 1)
    if "coherence_time" in memory:
        memory = {"cutoff_ratio": 1, "cutoff_flag": True} | memory
        coherence_s = value(memory, "coherence_time", -1e9, 1e9)
        memory_s = min(max(coherence_s * value(memory, "cutoff_ratio", 1e-12, 1e9), 1e-12), 1e9)
        # Otherwise SeQUeNCe never drops a pair.
        expires = coherence_s > 0 and memory["cutoff_flag"]
        junction["memory_s"] = float(f"{memory_s:.6g}") if expires else None
    return junction


def _blank_keys(file: Object) -> list[str]:
    templates = [each for each in object_at(file, "templates").values() if isinstance(each, dict)]
    tables = [part for each in templates for part in each.values() if isinstance(part, dict)]
    tables += [*objects_at(file, "qconnections"), *objects_at(file, "qchannels")]
    return sorted({f"`{key}`" for table in tables for key in table.keys() - _given(table).keys()})


def _given(table: Object) -> Object:
    return {key: value for key, value in table.items() if not is_missing(value)}


def _name(item: Object, key: str, within: str) -> str:
    name = item.get(key)
    if not isinstance(name, str | int):
        raise TopologyError(f"an entry of `{within}` has no `{key}`: {quoted(item)}")
    return str(name)


def _length_km(item: Object, start: str) -> float | None:
    if is_missing(item.get("distance")):
        return None
    return length(item["distance"], f"the distance of a link from {quoted(start)}") / 1000


def _join(midpoint: str, arms: list[tuple[str, float | None]]) -> Edge:
    if len(arms) != 2:
        raise TopologyError(f"{_MIDPOINT} {quoted(midpoint)} needs two channels, not {len(arms)}")
    (one, one_km), (other, other_km) = arms
    return Edge((one, other), None if one_km is None or other_km is None else one_km + other_km)
