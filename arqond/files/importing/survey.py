"""Settles what real topology files leave open: names, doubled links and missing lengths."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import replace

from arqond.files.importing.forks import simplify
from arqond.files.importing.lengths import Lengths, Span
from arqond.files.importing.model import ImportModel
from arqond.files.importing.names import name_sites
from arqond.files.importing.topology import Assumptions, Edge, Topology, TopologyError
from arqond.model.network import Junction

_OF_JUNCTION = ("swap_success", "swap_fidelity", "memory_s")


class Survey:
    """A topology's `sites`, `forks`, `junctions` and `spans` by name, with `assumptions`."""

    def __init__(self, topology: Topology, model: ImportModel) -> None:
        self.assumptions = said = Assumptions(topology.assumptions)
        self._model = model
        by_id = topology.by_id()
        names = name_sites(by_id, said)
        nodes = {name: by_id[id] for id, name in names.items()}
        self.sites = {name: node for name, node in nodes.items() if not node.is_fork}
        if not self.sites:
            raise TopologyError("has no sites: every node is a `hyperedge` placeholder")
        edges = (replace(e, ends=(names[e.ends[0]], names[e.ends[1]])) for e in topology.edges)
        lengths = Lengths(nodes, self._undirected(list(edges)), model)
        forks, spans = simplify([n for n in nodes if n not in self.sites], lengths.spans, said)
        self.forks = {name: nodes[name] for name in forks}
        self.spans = self._named(spans)
        lengths.explain(self.spans, said)
        self.junctions = self._junctions()

    def _junctions(self) -> dict[str, Junction]:
        """A flag that is given comes before the file, and the file before a flag's default."""
        model = self._model
        values = {
            name: {key: getattr(model, key) for key in _OF_JUNCTION}
            for name in self.sites | self.forks
        }
        for key in _OF_JUNCTION:
            stating = [name for name, site in self.sites.items() if key in site.junction]
            flag = f"--{key.replace('_', '-')}"
            if key in model.model_fields_set:
                self.assumptions.about(stating, f"{flag} overrules the file at")
            elif key == "memory_s" and not model.is_waiting:
                self.assumptions.about(
                    stating, "The buffered model has no use for the memory lifetimes at"
                )
            else:
                self.assumptions.about(
                    stating, f"{key} comes from the file, and not from {flag}, at"
                )
                for name in stating:
                    values[name][key] = self.sites[name].junction[key]
        return {
            name: Junction(() if name in self.forks else (f"egi-{name}",), **each)
            for name, each in values.items()
        }

    def _undirected(self, edges: list[Edge]) -> list[Edge]:
        kept: list[Edge] = []
        loops = []
        unanswered: defaultdict[tuple[str, str], deque[int]] = defaultdict(deque)
        for edge in edges:
            one, other = edge.ends
            if one == other:
                loops.append(one)
            elif edge.directed and unanswered[other, one]:
                first = unanswered[other, one].popleft()
                if kept[first].length_km is None:
                    kept[first] = replace(kept[first], length_km=edge.length_km)
            else:
                if edge.directed:
                    unanswered[one, other].append(len(kept))
                kept.append(edge)
        self.assumptions.about(loops, "Links from a site to itself are dropped")
        if any(edge.directed for edge in edges):
            self.assumptions.append(
                "Directed links work both ways. One and its reverse are a single backbone, "
                "with the length of the first that has one."
            )
        return kept

    def _named(self, spans: Iterable[Span]) -> dict[str, Span]:
        named, parallel = {}, []
        uses: Counter[str] = Counter()
        for span in spans:
            # No site's name has two hyphens in a row, so these names cannot clash.
            name = "--".join(sorted(span.ends))
            uses[name] += 1
            if uses[name] > 1:
                parallel.append(name := f"{name}--{uses[name]}")
            named[name] = span
        self.assumptions.about(parallel, "Parallel links are separate backbones")
        return named
