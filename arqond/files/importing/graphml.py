"""GraphML, as the Topology Zoo, networkx, igraph, Gephi and yEd write it."""

from xml.etree.ElementTree import Element, ParseError, fromstring
from xml.parsers.expat import ErrorString

from arqond.files.importing.reader import GraphReader
from arqond.files.importing.topology import Topology, TopologyError
from arqond.files.importing.values import is_true
from arqond.wording import quoted


def parse_graphml(text: str, reader: GraphReader) -> Topology:
    root = _parse(text)
    if root.tag.rpartition("}")[2] != "graphml":
        raise TopologyError(f"is XML, but its root is {quoted(root.tag)}, not graphml")
    if (count := len(root.findall("{*}graph"))) != 1:
        raise TopologyError(f"should hold one graph, not {count}; save each in a file of its own")
    keys = _Keys(root)
    group_of: dict[Element, str | None] = {}
    for node in root.iterfind(".//{*}node"):
        reader.add_node(node.get("id"), keys.attributes(node, "node"), group=group_of.get(node))
        group_of |= dict.fromkeys(node.iterfind("{*}graph/{*}node"), node.get("id"))
    for graph in root.iterfind(".//{*}graph"):
        usual = str(graph.get("edgedefault") == "directed")
        for edge in graph.iterfind("{*}edge"):
            ends = (edge.get("source"), edge.get("target"))
            directed = is_true(edge.get("directed", usual))
            reader.add_edge(ends, keys.attributes(edge, "edge"), directed)
    for number, hyperedge in enumerate(root.iterfind(".//{*}hyperedge"), 1):
        _add_hyperedge(hyperedge, f"#{number}", keys, reader)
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


class _Keys:
    """The names and defaults that the file declares for its attributes."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {}
        for key in root.iterfind("{*}key"):
            id = key.get("id", "")
            self._names[id] = key.get("attr.name", id).strip().lower()
            if default := key.findtext("{*}default"):
                self._defaults.setdefault(key.get("for", "all"), {})[self._names[id]] = default

    def attributes(self, element: Element, tag: str) -> dict[str, str]:
        attributes = self._defaults.get("all", {}) | self._defaults.get(tag, {})
        for data in element.iterfind("{*}data"):
            key = data.get("key", "")
            attributes[self._names.get(key, key.lower())] = data.text or ""
        if not attributes.get("label", "").strip():
            attributes["label"] = _drawn_label(element)
        return attributes


def _drawn_label(element: Element) -> str:
    """yEd's first label that is not blank. Its newer editions use the last two forms."""
    for drawn in element.iterfind("{*}data//*"):
        is_label = drawn.tag.rpartition("}")[2] in ("NodeLabel", "EdgeLabel", "Label", "Label.Text")
        if is_label and (text := drawn.get("Text", drawn.text or "").strip()):
            return text
    return ""


def _add_hyperedge(hyperedge: Element, id: str, keys: _Keys, reader: GraphReader) -> None:
    ends = [end.get("node") for end in hyperedge.iterfind("{*}endpoint")]
    attributes = keys.attributes(hyperedge, "hyperedge")
    if len(ends) == 2:
        reader.add_edge((ends[0], ends[1]), attributes, directed=False)
        return
    reader.add_node(id, attributes | {"hyperedge": "1"})
    for end in hyperedge.iterfind("{*}endpoint"):
        reader.add_edge((end.get("node"), id), keys.attributes(end, "endpoint"), directed=False)
    if hyperedge.find("{*}data") is not None:
        reader.topology.assumptions.append(
            f"Hyperedge {id} has {len(ends)} ends, so a length counts only on its endpoints."
        )
