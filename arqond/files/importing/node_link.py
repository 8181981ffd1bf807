"""Node-link JSON, as networkx, TopoHub, D3 and Gephi write it."""

import json

from arqond.files.importing.json_objects import Object, object_at, objects_at
from arqond.files.importing.reader import Attributes, GraphReader
from arqond.files.importing.topology import Topology, TopologyError
from arqond.files.importing.values import is_true

_ENDS = ("source", "target")


def parse_node_link(file: Object, reader: GraphReader) -> Topology:
    if "nodes" not in file or not {"links", "edges"} & file.keys():
        raise TopologyError(
            "is JSON, but has neither `nodes` with `edges` or `links` (as networkx's "
            "node_link_data writes), nor SeQUeNCe's `qconnections` or `qchannels`"
        )
    links, edges = objects_at(file, "links"), objects_at(file, "edges")
    if links and edges and links != edges:
        raise TopologyError("has both `links` and `edges`, and they differ; keep one of them")
    nodes, edges = objects_at(file, "nodes"), links or edges
    ids = [_id_of(node, place) for place, node in enumerate(nodes)]
    for id, node in zip(ids, nodes, strict=True):
        reader.add_node(id, _attributes(node))
    ends = {id for edge in edges for id in _ends_of(edge)}
    by_place: dict[str | None, str] = {str(place): id for place, id in enumerate(ids)}
    if ends and ends.isdisjoint(ids) and ends <= by_place.keys():
        reader.topology.assumptions.append("Links name their ends by place in `nodes`, from 0.")
    else:
        by_place = {}
    directed = (
        is_true(str(file.get("directed"))) or object_at(file, "options").get("type") == "directed"
    )
    for edge in edges:
        source, target = (by_place.get(id, id) for id in _ends_of(edge))
        reader.add_edge((source, target), _attributes(edge), directed)
    return reader.finish()


def _id_of(node: Object, place: int) -> str:
    ids = (_text(node.get(key)) for key in ("id", "key", "name"))
    return next((id for id in ids if id is not None), str(place))


def _ends_of(edge: Object) -> list[str | None]:
    """Once D3 has drawn a graph, its links hold their nodes whole."""
    ends = (edge.get(end) for end in _ENDS)
    return [_text(end["id"] if isinstance(end, dict) and "id" in end else end) for end in ends]


def _text(value: object) -> str | None:
    """An id may be any JSON value. A table with a gap turns its column of 1s into 1.0s."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value, ensure_ascii=False, sort_keys=True)


def _attributes(item: Object) -> Attributes:
    """Gephi keeps them in an object of their own."""
    both = item | object_at(item, "attributes")
    return {key.strip().lower(): _text(value) or "" for key, value in both.items()}
