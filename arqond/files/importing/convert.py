"""From a topology file to a network file."""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from arqond.files.importing.gml import parse_gml
from arqond.files.importing.graphml import parse_graphml
from arqond.files.importing.json_objects import parse_json
from arqond.files.importing.model import MIN_RATE_HZ, ImportModel
from arqond.files.importing.node_link import parse_node_link
from arqond.files.importing.reader import GraphReader
from arqond.files.importing.sequence import is_sequence, parse_sequence
from arqond.files.importing.survey import Survey
from arqond.files.importing.topology import Topology, TopologyError
from arqond.files.network import format_network
from arqond.model.network import Backbone, Egi, EndNode, Network
from arqond.model.time import to_us
from arqond.network.graph import NetworkError, validate
from arqond.reading.errors import FileError
from arqond.reading.text import MEBIBYTE, decode, read_bytes
from arqond.reading.toml import MAX_BYTES as MAX_NETWORK_BYTES
from arqond.wording import counted, listed, printable, quoted

MAX_BYTES = 8 * MEBIBYTE
MAX_COMPONENTS = 50_000


@dataclass(frozen=True)
class Imported:
    network: Network
    assumptions: list[str]
    text: str
    """The network file, with the assumptions as comments."""


def import_topology(path: str | Path, model: ImportModel) -> Imported:
    """GML, GraphML, node-link JSON or SeQUeNCe JSON, told apart by content. Raises `FileError`."""
    try:
        topology = _read(path, model)
        count = len(topology.sites) * (2 + model.end_nodes) + len(topology.edges)
        if count > MAX_COMPONENTS:
            raise TopologyError(f"would make {count:,} components; the limit is {MAX_COMPONENTS:,}")
        survey = Survey(topology, model)
        network = _build(survey, model)
        validate(network)
    except TopologyError as error:
        raise FileError(path, error.cause, error.line) from None
    except RecursionError:
        raise FileError(path, "nested too deeply") from None
    except NetworkError as error:
        raise FileError(path, error.cause) from None
    assumptions = [printable(line) for line in model.assumptions() + survey.assumptions]
    if dark := [name for name, link in network.backbones.items() if link.rate_hz == MIN_RATE_HZ]:
        assumptions.append(f"Rates below {MIN_RATE_HZ:g} Hz are raised to it: {listed(dark)}.")
    forks = f", {counted(len(survey.forks), 'fork')}" * bool(survey.forks)
    size = f"{counted(len(survey.sites), 'site')}{forks} and {counted(len(survey.spans), 'link')}"
    header = [f"# {size}, imported from {printable(Path(path).name)}. Assumed:"]
    for assumption in assumptions:
        header += textwrap.wrap(
            assumption, 100, initial_indent="# - ", subsequent_indent="#   ", break_on_hyphens=False
        )
    text = "\n".join([*header, "", format_network(network, _comments(survey))])
    if len(text.encode()) > MAX_NETWORK_BYTES:
        raise FileError(path, f"would make a file past {MAX_NETWORK_BYTES // MEBIBYTE} MiB")
    return Imported(network, assumptions, text)


def _read(path: str | Path, model: ImportModel) -> Topology:
    text, assumptions = _decode(path, read_bytes(path, MAX_BYTES))
    reader = GraphReader(model.length_unit)
    start = text.lstrip()[:1]
    if start == "<":
        topology = parse_graphml(text, reader)
    elif start == "{":
        file = parse_json(text)
        topology = parse_sequence(file) if is_sequence(file) else parse_node_link(file, reader)
    elif re.search(r"\bgraph\s*\[", text, re.IGNORECASE):
        topology = parse_gml(text, reader)
    else:
        first = text.lstrip()[:100].partition("\n")[0]
        found = f"it begins with {quoted(first)}" if first else "it is empty"
        raise TopologyError(f"is neither GML, GraphML nor a JSON object: {found}")
    topology.assumptions += assumptions
    return topology


def _decode(path: str | Path, data: bytes) -> tuple[str, list[str]]:
    try:
        return decode(path, data), []
    except FileError:
        # Latin-1 is GML's own encoding, and a wrong guess can only misspell a label.
        return decode(path, data, "latin-1"), ["The file is not UTF-8, so it is read as Latin-1."]


def _build(survey: Survey, model: ImportModel) -> Network:
    setup_us = to_us(model.setup_s)
    return Network(
        egis={
            f"egi-{site}": Egi(f"hub-{site}", model.egi_rate_hz, model.egi_fidelity, setup_us)
            for site in survey.sites
        },
        junctions={f"junction-{site}": each for site, each in survey.junctions.items()},
        backbones={
            f"backbone-{name}": Backbone(
                tuple(f"junction-{site}" for site in span.ends),
                model.rate_hz(span.length_km),
                model.fidelity(span.length_km),
                setup_us,
                delay_s=model.delay_s(span.length_km),
            )
            for name, span in survey.spans.items()
        },
        end_nodes={
            f"node-{site}-{number}": EndNode((f"egi-{site}",), discoverable=number == 0)
            for site in survey.sites
            for number in range(model.end_nodes)
        },
        path_model=model.path_model,
    )


def _comments(survey: Survey) -> Mapping[str, str]:
    sites = {
        f"junction-{name}": f"{site.label[:80] or 'No label'} (id {site.id[:40]})"
        for name, site in (survey.sites | survey.forks).items()
    }
    return sites | {
        f"backbone-{name}": f"{span.length_km:.6g} km, {span.origin}"
        for name, span in survey.spans.items()
    }
