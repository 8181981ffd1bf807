"""The demo on a terminal. Every name goes in as `Text`, so that none is read as markup."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict

from rich import box
from rich.console import Console, Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from agents.display.values import packets_shown
from arqond.model.demand import Status
from arqond.model.network import Kind, Network
from arqond.model.reason import Code
from arqond.protocol.views import DemandView, NodeView
from arqond.wording import printable
from hardware_stubs.demo.monitor import Monitor
from hardware_stubs.demo.summary import (
    Summary,
    crosses_backbone,
    packets_if_single,
    streamed_packets,
)

BUSY_PERCENT = 150
MOST_COMPONENTS = 7
FEWEST_DEMANDS = 4
FRAME_LINES = 7
"""The headline, two gaps, two headers, and two lines to spare."""
_COLOURS = {
    Status.ACCEPTED: "cyan",
    Status.SUSPENDED: "yellow",
    Status.SATISFIED: "green",
    Status.REJECTED: "magenta",
    Status.CANCELLED: "yellow",
    Status.EXPIRED: "red",
}
_SHOWN_ALWAYS = (
    "intervals submitted accepted rejected satisfied missed packets late_schedules conflicts"
)


def headline(monitor: Monitor) -> Text:
    counts = Counter(view.status for view in monitor.demands.values())
    line = Text(f"interval {monitor.status.current_interval - monitor.first_interval:>3}", "bold")
    for status, colour in _COLOURS.items():
        if counts[status]:
            label = "running" if status is Status.ACCEPTED else status
            line.append(f"  {counts[status]} {label}", colour)
    if low := [view.id for view in monitor.live if _has_low_yield(view)]:
        line.append(f"  {len(low)} low_yield (arqonctl explain {low[0]})", "yellow")
    if streamed := streamed_packets(monitor.demands.values()):
        line.append(f"  {streamed:,} packets streamed", "blue")
    if not monitor.connection.connected:
        line.append("  controller down", "red")
    return line


def live_view(
    network: Network, monitor: Monitor, console: Console, notes: Sequence[str] = ()
) -> RenderableType:
    """The notes come first, and the tables shrink to leave them on the screen."""
    top = [line for note in notes for line in _plain(note).wrap(console, console.width)]
    if top:
        top.append(Text())
    rows = console.height - len(top) - FRAME_LINES
    components = _components(monitor, max(min(MOST_COMPONENTS, rows - FEWEST_DEMANDS), 1))
    demands = _demands(network, monitor, max(rows - components.row_count, FEWEST_DEMANDS))
    return Group(*top, headline(monitor), "", components, "", demands)


def summary_view(summary: Summary) -> RenderableType:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, show_header=False)
    table.add_column()
    table.add_column(justify="right")
    for name, count in asdict(summary).items():
        if (count or name in _SHOWN_ALWAYS.split()) and not name.startswith("streamed"):
            table.add_row(name.replace("_", " "), f"{count:,}")
    if summary.streamed_packets:
        streams = (
            f"Streams delivered {summary.streamed_packets:,} packets. Single attempts would have"
            f" made about {summary.streamed_if_single:,} in the same link time."
        )
        return Group("", table, "", streams, verdict(summary))
    return Group("", table, "", verdict(summary))


def verdict(summary: Summary) -> Text:
    breaches = ", ".join(summary.breaches)
    stall_s, load = summary.longest_stall_ms / 1000, summary.host_load_percent
    # No slowness excuses a conflict or a lost demand.
    if breaches and (stall_s or load > BUSY_PERCENT) and not (summary.conflicts or summary.lost):
        cause = f"stalled for up to {stall_s:.1f} s" if stall_s else f"is busy (load {load}%)"
        advice = "Run the demo again on a quieter host."
        return Text(f"This host {cause}, which may explain this ({breaches}). {advice}", "yellow")
    if breaches:
        return Text(f"The promise was broken ({breaches}).", "bold red")
    if not summary.accepted:
        return Text("No demand was accepted, so no promise was put to the test.", "bold yellow")
    if summary.hidden_faults and summary.low_yield:
        misses = "Every miss was announced" if summary.missed else "No demand missed"
        return Text(f"The controller found the fault from the yield. {misses}.", "bold green")
    return Text("No miss, lost demand, late schedule or conflict.", "bold green")


def _components(monitor: Monitor, rows: int) -> Table:
    """Those in trouble, and then the busiest."""
    nodes = [node for node in monitor.nodes.values() if node.kind is not Kind.END_NODE]
    shown = sorted(nodes, key=lambda node: (not (node.fault or node.maintenance), -node.load))[
        :rows
    ]
    table = _table("Component", "Reserved", "", "Rate", "")
    for node in sorted(shown, key=nodes.index):
        table.add_row(
            _plain(node.name),
            ProgressBar(1, node.load, width=24, complete_style="blue", finished_style="blue"),
            f"{node.load:4.0%}",
            _rate(node),
            _plain(f"maintenance: {node.maintenance}", "yellow")
            if node.maintenance
            else _plain(node.fault or "", "red"),
        )
    return table


def _rate(node: NodeView) -> str:
    rate = f"{node.rate_hz:.4g} Hz" if node.rate_hz else ""
    return f"{rate} on {node.channels_in_use} channels" if node.channels_in_use > 1 else rate


def _demands(network: Network, monitor: Monitor, rows: int) -> Table:
    """The latest rejections, then those that have run longest, then the latest satisfied."""
    newest = list(reversed(monitor.demands.values()))
    rejected = [view for view in newest if view.status is Status.REJECTED][: 1 + rows // 8]
    satisfied = [view for view in newest if view.status is Status.SATISFIED]
    table = _table("#", "Application", "Between", "Status", "Packets", "")
    for view in sorted([*rejected, *monitor.live, *satisfied][:rows], key=lambda view: view.id):
        joint = " == " if crosses_backbone(network, view) else " -- "
        table.add_row(
            str(view.id),
            _application(view),
            _plain(view.source + joint + view.destination),
            _status(view),
            *_progress(view),
        )
    return table


def _status(view: DemandView) -> Text:
    if view.status is Status.ACCEPTED and _has_low_yield(view):
        return Text(Code.LOW_YIELD, "yellow")
    return Text(view.status, _COLOURS.get(view.status, ""))


def _has_low_yield(view: DemandView) -> bool:
    return view.reason is not None and Code.LOW_YIELD in (view.reason.code, view.reason.cause)


def _application(view: DemandView) -> Text:
    name = _plain(view.metadata.get("application", ""))
    if view.stream:
        name.append(" stream" if view.share is None else f" {view.share:.0%} share", "bold blue")
    return name


def _progress(view: DemandView) -> tuple[RenderableType, RenderableType]:
    if view.reason and view.status is Status.REJECTED:
        return _plain(view.reason.bottleneck or view.reason.code, "dim"), ""
    singly = f" (singly {packets_if_single(view)})" if view.stream and view.packets else ""
    if view.share is not None:
        return "", f"{view.packets}{singly}"
    count, end = packets_shown(view)
    bar = ProgressBar(view.instances, count, width=8, complete_style="cyan")
    return bar, f"{count}/{view.instances}" + (" one end" if end else singly)


def _table(*titles: str) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim", padding=(0, 1, 0, 0))
    for title in titles:
        table.add_column(title, no_wrap=True)
    return table


def _plain(text: str, style: str = "") -> Text:
    """An external peer chooses its own words, which may hold terminal escapes."""
    return Text(printable(text), style)
