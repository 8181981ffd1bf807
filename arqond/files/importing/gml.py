"""GML, as the Topology Zoo, TopoHub, networkx, igraph, Gephi and yEd write it.

networkx's reader is not used: it refuses the Zoo's undeclared parallel edges, and reads 1e3 as 1.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from arqond.files.importing.reader import GraphReader
from arqond.files.importing.topology import Topology, TopologyError
from arqond.files.importing.values import is_true
from arqond.wording import quoted

_MAX_DEPTH = 32
_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.:-]*")


@dataclass
class _Block:
    key: str
    line: int
    values: dict[str, str] = field(default_factory=dict)
    blocks: list["_Block"] = field(default_factory=list)


def parse_gml(text: str, reader: GraphReader) -> Topology:
    graphs = [block for block in _parse(text).blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise TopologyError(f"should hold one `graph [ ... ]`, not {len(graphs)}")
    _read(graphs[0], reader)
    return reader.finish()


def _read(graph: _Block, reader: GraphReader, group: str | None = None) -> None:
    # yEd lists a group as a node, and gives its id to each member as `gid`.
    groups = {
        each.values.get("id", "") for each in graph.blocks if is_true(each.values.get("isgroup"))
    }
    for block in graph.blocks:
        values = block.values
        if block.key == "node":
            outer = values["gid"] if values.get("gid") in groups else group
            reader.add_node(values.get("id"), values, block.line, outer)
            for inner in block.blocks:
                if inner.key == "graph":
                    _read(inner, reader, values["id"])
        elif block.key == "edge":
            ends = (values.get("source"), values.get("target"))
            directed = is_true(values.get("directed", graph.values.get("directed")))
            reader.add_edge(ends, values, directed, block.line)


def _parse(text: str) -> _Block:
    stack = [_Block("", 1)]
    tokens = _tokens(text)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            stack.pop()
            continue
        if not _KEY.fullmatch(key):
            raise TopologyError(f"not GML: expected a key, found {quoted(key)}", line)
        value_line, value = next(tokens, (line, "]"))
        if value == "[":
            stack[-1].blocks.append(block := _Block(key.lower(), line))
            stack.append(block)
            if len(stack) > _MAX_DEPTH:
                raise TopologyError("nested too deeply", line)
        elif value == "]" or (value_line > line and _KEY.fullmatch(value)):
            raise TopologyError(f"not GML: {quoted(key)} has no value", line)
        else:
            stack[-1].values[key.lower()] = html.unescape(value.strip('"'))
    if len(stack) > 1:
        raise TopologyError(f"the [ after {quoted(stack[-1].key)} never closes", stack[-1].line)
    return stack[0]


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, position = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", position, match.start())
        position = match.start()
        if match[0] == '"':
            raise TopologyError("a quote opens here and does not close", line)
        if not match[0].startswith("#"):
            yield line, match[0]
