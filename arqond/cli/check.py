"""`arqond check`: read a configuration or a network as the daemon would."""

import json
import shlex
import time
from collections import Counter
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from arqond.cli.errors import reporting_errors
from arqond.cli.tables import Printer
from arqond.files.calibrations import calibration_faults
from arqond.files.config import Config, config_from
from arqond.files.network import NetworkFile, network_from, read_with_warnings
from arqond.files.path_model import model_warnings
from arqond.files.warnings import calendar_warnings, config_warnings, network_warnings
from arqond.model.network import Backbone, Calibration, Egi, Network, PathModel
from arqond.model.time import to_seconds, to_us
from arqond.model.zones import moment_at, zone_named
from arqond.network.graph import partition_of
from arqond.reading.errors import FileError
from arqond.reading.toml import Document
from arqond.scheduler.calibrations import Slot, timetable
from arqond.wording import counted, listed, nearest

_MAX_ROWS = 40
_MODELS = {
    PathModel.BUFFERED: "A junction stores many pairs of each link, so no link waits.",
    PathModel.WAITING: "A junction stores one pair of each link, so links wait for each other.",
}


# The other commands' TOML files, so that no one is told to mend a sound one. Their models lie
# elsewhere, so each is known by top-level keys that only it has.
_KINDS = {
    "an agent's configuration; check it with `arqon-agent check {}`": "driver options",
    "the stubs' configuration; use it with `ARQON_STUBS={} arqon-stub run NAME`": (
        "plane external arm_ahead_s traffic"
    ),
    "a scenario; check and run it with `arqond simulate {}`": (
        "random_network warm_up_s duration_s true_rate_factor load application platform failure "
        "random_failures sweep zero"
    ),
}
_SHARED_KEYS = {"network", "scheduling"}


def _refuse_foreign(document: Document) -> None:
    """A configuration or a network with a stray key is left to its own reader."""
    keys = document.data.keys() - _SHARED_KEYS
    if keys & {*Config.model_fields, *NetworkFile.model_fields}:
        return
    for advice, telltales in _KINDS.items():
        if keys.intersection(telltales.split()):
            raise document.error((), f"is {advice.format(shlex.quote(str(document.path)))}")


def check(
    file: Annotated[Path, typer.Argument(help="A configuration or a network.", readable=False)],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")] = False,
) -> None:
    """Check a configuration or a network. Exits with 2 on an error; warnings leave it at 0."""
    with reporting_errors():
        config, network, of_model = _read(file)
        interval_us = to_us(config.scheduling.interval_s) if config else None
        for cause in calibration_faults(network, interval_us):
            raise FileError(config.network if config else file, cause)
    kind = "configuration" if config else "network"
    warnings = (config_warnings(config, network) if config else []) + network_warnings(network)
    warnings += of_model + calendar_warnings(network, time.time_ns() // 1000)
    if as_json:
        report = {"kind": kind, "warnings": warnings, "network": asdict(network)}
        if config:
            report["configuration"] = config.model_dump(mode="json")
        typer.echo(json.dumps(report))
        return
    printer = Printer(_MAX_ROWS)
    if config:
        _show_config(printer, config)
    _show_network(printer, network)
    _show_calibrations(printer, network, interval_us)
    _show_calendar(printer, network)
    if network.junctions:
        printer.line(f"The path model is {network.path_model}. {_MODELS[network.path_model]}")
    for warning in warnings:
        printer.line(f"warning: {warning}", "yellow")
    printer.line(f"{file} is a valid {kind}: {_census(network)}.", "green")


def _read(file: Path) -> tuple[Config | None, Network, list[str]]:
    """With the warnings about the path model."""
    document = Document(file)
    _refuse_foreign(document)

    def likeness(known: Collection[str]) -> int:
        return sum(nearest(key, known, cutoff=0.8) is not None for key in document.data)

    if likeness(Config.model_fields) <= likeness(NetworkFile.model_fields):
        network = network_from(document)
        return None, network, model_warnings(document, network)
    config = config_from(document)
    try:
        return config, *read_with_warnings(config.network)
    except FileError as error:
        if error.line:
            raise
        raise document.error(("network",), f"network {error}") from None


def _census(network: Network) -> str:
    hubs = {egi.hub for egi in network.egis.values()}
    areas = set(partition_of(network).areas.values())
    return (
        f"{counted(len(network.end_nodes), 'end node')}, "
        f"{counted(len(network.egis), 'EGI')} in {counted(len(hubs), 'hub')}, "
        f"{counted(len(network.junctions), 'junction')}, "
        f"{counted(len(network.backbones), 'backbone')}, {counted(len(areas), 'local area')}"
    )


def _show_config(printer: Printer, config: Config) -> None:
    scheduling = config.scheduling
    rows = [
        ("network", config.network),
        ("state", config.state_dir),
        ("endpoint", config.listen.endpoint),
        ("http", config.listen.http),
        ("keys", config.listen.keys_dir or "none"),
        (
            "interval",
            f"{scheduling.interval_s:g} s, scheduled {counted(scheduling.offset, 'interval')} "
            "ahead",
        ),
        ("admission", f"{scheduling.policy}, {scheduling.admission}"),
        ("service error", scheduling.service_error),
        ("yield test", "on" if scheduling.yield_test else "off"),
    ]
    printer.table(("Setting", "Value"), rows)


def _show_network(printer: Printer, network: Network) -> None:
    nodes = Counter(egi for node in network.end_nodes.values() for egi in node.egis)
    is_waiting = network.path_model is PathModel.WAITING
    links: list[Egi | Backbone] = [*network.egis.values(), *network.backbones.values()]
    has_delays = is_waiting and any(each.delay_s for each in links)
    titles = ("Rate (Hz)", "Fidelity", "Set-up (s)", *["Delay (s)"] * has_delays)

    def link(each: Egi | Backbone) -> tuple[float, ...]:
        return each.rate_hz, each.fidelity, to_seconds(each.setup_us), *[each.delay_s] * has_delays

    printer.table(
        ("EGI", "Hub", "End nodes", *titles),
        [(name, egi.hub, nodes[name], *link(egi)) for name, egi in network.egis.items()],
    )
    printer.table(
        ("Junction", "EGIs", "Swap success", "Swap fidelity", *["Memory (s)"] * is_waiting),
        [
            (name, listed(j.egis), j.swap_success, j.swap_fidelity)
            + (j.memory_s or "no limit",) * is_waiting
            for name, j in network.junctions.items()
        ],
    )
    printer.table(
        ("Backbone", "Junctions", *titles),
        [(name, listed(b.junctions), *link(b)) for name, b in network.backbones.items()],
    )
    printer.table(
        ("Discoverable", "EGIs", "Accepts demands from"),
        [
            (name, listed(n.egis), "anyone" if n.accept_from is None else listed(n.accept_from))
            for name, n in network.end_nodes.items()
            if n.discoverable
        ],
    )
    printer.table(("Multiplexed", "Channels"), list(network.channels.items()))
    printer.table(
        ("Path", "Entry"),
        [(", ".join(e.via), "measured" if e.allowed else "banned") for e in network.paths],
    )


def _show_calibrations(printer: Printer, network: Network, interval_us: int | None) -> None:
    titles = ["Calibration", "Components", "Duration (s)", "Asked for"]
    rows: dict[str, list[object]] = {
        name: [name, listed(each.components), to_seconds(each.duration_us), _rhythm(each)]
        for name, each in network.calibrations.items()
    }
    if interval_us:
        titles += ["Runs every (s)", "Cost (%)", "Pauses demands for"]
        for name, slot in timetable(network.calibrations, interval_us).items():
            assert isinstance(slot, Slot)
            pause = counted(slot.whole_intervals, "interval") if slot.whole_intervals else "-"
            rows[name] += [to_seconds(slot.period_us), round(100 * slot.share, 1), pause]
    printer.table(titles, list(rows.values()))


def _rhythm(calibration: Calibration) -> str:
    if calibration.period_us:
        return f"every {to_seconds(calibration.period_us):.10g} s"
    return f"every {calibration.every:,} intervals" if calibration.every > 1 else "every interval"


def _show_calendar(printer: Printer, network: Network) -> None:
    printer.table(
        ("Maintenance", "Components", "Start", "Time zone", "Duration (s)", "Repeat"),
        [
            (
                name,
                listed(m.components),
                f"{moment_at(m.start_us, zone_named(m.timezone)):%a %Y-%m-%d %H:%M:%S}",
                m.timezone,
                to_seconds(m.duration_us),
                m.repeat or "-",
            )
            for name, m in network.maintenance.items()
        ],
    )
    printer.table(
        ("Group", "Members", "Max share", "Bonus weight"),
        [
            (
                name,
                listed(g.members),
                g.max_share,
                "-" if g.bonus_weight is None else g.bonus_weight,
            )
            for name, g in network.groups.items()
        ],
    )
