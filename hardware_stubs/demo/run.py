"""One run of the demo, from its options to its summary."""

import math
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import NoReturn

import anyio
from rich.console import Console
from rich.live import Live

from agents.concurrency import background
from arqond.model.network import Network
from arqond.model.time import to_seconds
from hardware_stubs.config import APPLICATIONS, StubError, Traffic
from hardware_stubs.demo import view
from hardware_stubs.demo.faults import Fault, inject, until
from hardware_stubs.demo.monitor import REFRESH_S, Monitor, monitoring
from hardware_stubs.demo.processes import Processes
from hardware_stubs.demo.summary import Summary, summarise
from hardware_stubs.demo.switched_hub import Judged, SwitchedHub, choose_hub
from hardware_stubs.demo.testbed import OFFSET, Setup, Testbed
from hardware_stubs.network_file import traits_of

DEFAULT_INTERVALS = 24
PLAIN_REFRESH_S = 2.0
SWITCH_SETUP_S = 0.1
"""A switch that is told each move at the attempt's start needs a longer set-up than the stubs."""
QKD_STREAM = APPLICATIONS["qkd"].model_copy(update={"stream": True})
OVERLOAD = Traffic(share=0.2, intervals=4, application=APPLICATIONS | {"qkd": QKD_STREAM})
PATIENT = Traffic(share=0.03, intervals=28)
"""Demands that leave room, and time, to be moved or sized anew."""
SPARSE = Traffic(share=0.02, intervals=28, pause_s=6.0)
"""Demands too small to show a low yield, which bonus time must carry through one."""
LIGHT = Traffic(share=0.05, intervals=8, pause_s=10.0)
"""Leaves most of the network to the user's own code, which need not know of streams."""

_TWIN = """
[backbone.backbone-1]
junctions = ["junction-0", "junction-1"]
rate_hz = 180
fidelity = 0.97
setup_s = 0.01
delay_s = 0.0003
"""


@dataclass(frozen=True)
class Options:
    network: Path | None = None
    seconds: float | None = None
    interval_s: float | None = None
    fault: Fault | None = None
    external: tuple[str, ...] = ()
    seed: int | None = None
    switch: bool = False
    idle: bool = False

    @property
    def hands_on(self) -> bool:
        """The user takes part in the run, so a signal is the way to finish it."""
        return self.idle or bool(self.external)


def dumbbell_in(directory: Path, twin: bool = False, switch: bool = False) -> Path:
    text = resources.files(__package__).joinpath("dumbbell.toml").read_text()
    if switch:
        text = re.sub(r'("hub-0".*setup_s = )[\d.]+', rf"\g<1>{SWITCH_SETUP_S}", text)
    file = directory / "dumbbell.toml"
    file.write_text(text + (_TWIN if twin else ""))
    return file


def interval_for(network: Network) -> float:
    """One second, unless set-up or calibration would take too much of it."""
    setups_us = [traits_of(network, name).setup_us for name in network.components()]
    setups_us += [entry.setup_us for entry in network.paths if entry.setup_us]
    # A calibration may take half of the intervals from one run to the next. With a period, it
    # comes no less often in longer intervals.
    calibration_us = sum(
        each.duration_us // (each.every // 2) if each.every > 1 else 2 * each.duration_us
        for each in network.calibrations.values()
        if each.period_us is None
    )
    return max(1, math.ceil(to_seconds(max(5 * max(setups_us), calibration_us))))


class DemoRun:
    def __init__(self, options: Options, processes: Processes, console: Console) -> None:
        self.under_way = False
        self._options = options
        self._console = console
        twin = options.fault is Fault.BACKBONE
        self._testbed = Testbed(
            processes, options.network or dumbbell_in(processes.directory, twin, options.switch)
        )
        network = self._testbed.network
        if len(network.end_nodes) < 2:
            raise StubError("the network needs two end nodes or more")
        if twin and not network.backbones.keys() - set(options.external):
            raise StubError("the network has no emulated backbone to fail")
        if options.fault is Fault.JUNCTION and not network.junctions.keys() - set(options.external):
            raise StubError("the network has no emulated junction to spoil")
        self._interval_s = options.interval_s or interval_for(network)
        unless_told = math.inf if options.hands_on else DEFAULT_INTERVALS * self._interval_s
        self._seconds = options.seconds or unless_told
        usual = {None: OVERLOAD, Fault.JUNCTION: SPARSE}.get(options.fault, PATIENT)
        self._traffic = LIGHT if options.external else usual
        self._unnoticed = False
        self._hub: SwitchedHub | None = None
        if options.switch:
            self._hub = SwitchedHub(self._testbed, choose_hub(network, options.external))

    def start(self) -> None:
        options, seconds = self._options, self._seconds
        # The last demands need time to run before the end.
        duration_s = max(seconds - (OFFSET + 5) * self._interval_s, seconds / 3, 2)
        update = {"duration_s": duration_s if math.isfinite(seconds) else None}
        traffic = None if options.idle else self._traffic.model_copy(update=update)
        self._say("Starting a testbed. The controller's first start compiles its scheduler.")
        # The switch driver knows no more of the plane than a user's own code does.
        external = (*options.external, *([self._hub.name] if self._hub else []))
        self._testbed.start(Setup(self._interval_s, traffic, options.seed, external))
        if self._hub:
            self._hub.start()

    async def run(self, interrupted: anyio.Event) -> Summary:
        async with monitoring(self._testbed) as monitor:
            self.under_way = True
            async with background() as tasks:
                tasks.start_soon(self._display, monitor)
                tasks.start_soon(self._run_to_end, monitor, tasks.cancel_scope)
                if self._hub:
                    tasks.start_soon(self._hub.follow, monitor)
                await interrupted.wait()
            summary = await summarise(self._testbed, monitor, self._options.external)
            if self._hub:
                summary = self._with_switch(summary, await self._hub.judge(monitor))
        hidden = self._options.fault is Fault.JUNCTION
        return replace(summary, hidden_faults=int(hidden), unnoticed_faults=int(self._unnoticed))

    def _with_switch(self, summary: Summary, judged: list[Judged]) -> Summary:
        wrong = [(attempt, at_us) for attempt, at_us in judged if at_us is not None]
        for attempt, at_us in wrong:
            self._say(
                f"Misswitched: {attempt.component} lacked its ports at {to_seconds(at_us):.3f} s,"
                f" {(at_us - attempt.start_us) / 1000:.0f} ms into an attempt."
            )
        return replace(summary, switched=len(judged) - len(wrong), misswitched=len(wrong))

    async def _run_to_end(self, monitor: Monitor, scope: anyio.CancelScope) -> None:
        end = anyio.current_time() + self._seconds
        if self._options.fault:
            self._unnoticed = not await inject(
                self._options.fault, self._testbed, monitor, self._say
            )
        await anyio.sleep_until(end)
        # Long enough for any demand to be satisfied or to miss, unless its path is slow.
        lifetime_s = (OFFSET + self._traffic.intervals + 3) * self._interval_s
        external = self._options.external
        await until(lambda: all(each.source in external for each in monitor.live), lifetime_s)
        scope.cancel()

    async def _display(self, monitor: Monitor) -> NoReturn:
        console, network = self._console, self._testbed.network
        notes = list(self._notes())
        if not console.is_terminal or console.is_dumb_terminal:
            self._say("\n".join(notes))
            while True:
                await anyio.sleep(PLAIN_REFRESH_S)
                console.print(view.headline(monitor), soft_wrap=True)
        with Live(console=console, auto_refresh=False) as live:
            while True:
                live.update(view.live_view(network, monitor, console, notes), refresh=True)
                await anyio.sleep(REFRESH_S)

    def _notes(self) -> Iterator[str]:
        testbed = self._testbed
        yield f"Live page: http://{testbed.http}/"
        if self._hub:
            yield f"{self._hub.name} drives a mock switch: {testbed.directory / 'switch.toml'}"
        if self._options.external:
            yield f"Endpoint: {testbed.endpoint}"
            for peer in self._options.external:
                yield f"Key of {peer}: {testbed.key_of(peer)}"
            yield f"Operator's key: {testbed.key_of(testbed.operator)}"
            yield f"For arqon-stub: --config {testbed.stubs_config}"
        if self._options.hands_on:
            yield f"In a second terminal: source {shlex.quote(str(testbed.environment))}"
        if self._options.fault is Fault.JUNCTION:
            options = f"--endpoint {testbed.endpoint} --key {testbed.key_of(testbed.operator)}"
            yield f"To ask about a demand: arqonctl explain ID {options}"
        if math.isinf(self._seconds):
            yield "Running until Ctrl-C."

    def _say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)
