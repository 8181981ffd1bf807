"""GraphML, as the Topology Zoo, networkx and yEd write it."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, ParseError, fromstring
from xml.parsers.expat import ErrorString

from arqond.files.importing.topology import GraphReader, Topology, TopologyError
from arqond.wording import quoted


def parse_graphml(text: str, reader: GraphReader) -> Topology:
    root = _parse(text)
    graphs = root.findall(".//{*}graph")
    if root.tag.rpartition("}")[2] != "graphml":
        raise TopologyError(f"is XML, but its root is {quoted(root.tag)}, not graphml")
    if len(graphs) != 1:
        raise TopologyError(f"should hold one graph, with none nested in it, not {len(graphs)}")
    graph = graphs[0]
    if graph.find("{*}hyperedge") is not None:
        raise TopologyError("has a hyperedge; give each link two ends")
    keys = root.findall("{*}key")
    names = {key.get("id", ""): key.get("attr.name", key.get("id", "")).lower() for key in keys}
    defaults = _defaults(keys, names, "node")
    for node in graph.iterfind("{*}node"):
        reader.add_node(node.get("id"), defaults | _attributes(node, names))
    defaults = _defaults(keys, names, "edge")
    usual = "true" if graph.get("edgedefault") == "directed" else "false"
    for edge in graph.iterfind("{*}edge"):
        ends = (edge.get("source"), edge.get("target"))
        directed = edge.get("directed", usual) in ("true", "1")
        reader.add_edge(ends, defaults | _attributes(edge, names), directed)
    return reader.finish()


def _parse(text: str) -> Element:
    # Entities can multiply a small file many times over, and GraphML has no use for them.
    if "<!ENTITY" in text:
        raise TopologyError("declares XML entities, which are not supported")
    stripped = text.lstrip()
    try:
        return fromstring(stripped)
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(stripped))
        raise TopologyError(f"not XML: {ErrorString(error.code)}", line) from None


def _defaults(keys: list[Element], names: Mapping[str, str], tag: str) -> dict[str, str]:
    return {
        names[key.get("id", "")]: default
        for key in keys
        if key.get("for", "all") in (tag, "all") and (default := key.findtext("{*}default"))
    }


def _attributes(element: Element, names: Mapping[str, str]) -> dict[str, str]:
    attributes = {}
    if drawn_label := element.findtext(".//{*}NodeLabel"):  # yEd
        attributes["label"] = drawn_label
    for data in element.iterfind("{*}data"):
        key = data.get("key", "")
        attributes[names.get(key, key.lower())] = data.text or ""
    return attributes
