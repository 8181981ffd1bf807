"""`arqon-demo`: a whole testbed on this machine."""

import json
import math
import signal
import sys
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from types import FrameType
from typing import Annotated, NoReturn

import anyio
import typer
from rich.console import Console

from agents import ArqonError
from agents.concurrency import background
from hardware_stubs.config import StubError
from hardware_stubs.demo.faults import Fault
from hardware_stubs.demo.processes import Processes
from hardware_stubs.demo.run import DemoRun, Options
from hardware_stubs.demo.summary import Summary
from hardware_stubs.demo.view import summary_view, verdict

BROKEN_PROMISE = 1
COULD_NOT_RUN = 2
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
SUMMARY_TIMEOUT_S = 4.0

app = typer.Typer(add_completion=False)


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("should be a finite number")
    return value


@app.command()
def demo(
    network: Annotated[
        Path | None, typer.Option(help="A network file.", show_default="the paper's dumbbell")
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(
            min=1,
            max=10**7,
            callback=_finite,
            help="How long to run, once the testbed is up.",
            show_default="24 intervals",
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the summary as JSON, and the rest to stderr.")
    ] = False,
    fault: Annotated[
        Fault | None,
        typer.Option(
            help="Kill the controller or a backbone, or halve a link's rate or a junction's swaps."
        ),
    ] = None,
    external: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Leave this end node or hub to your own code."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**63 - 1, help="Seeds the demands and the physics.")
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(
            min=0.2,
            max=3600,
            callback=_finite,
            help="The scheduling interval in seconds.",
            show_default="1, or what the network needs",
        ),
    ] = None,
    switch: Annotated[
        bool,
        typer.Option("--switch", help="Serve one hub with the switch driver, on a mock switch."),
    ] = False,
    idle: Annotated[
        bool,
        typer.Option("--idle", help="Submit no demands, and serve yours until Ctrl-C."),
    ] = False,
) -> None:
    """Run a controller and emulated hardware as real processes, and serve demands on them.

    Exits with 1 on a conflict, a miss, a lost demand or a late schedule. With
    --fault junction a miss may be announced, but the controller must find the fault.
    """
    if idle and fault:
        raise typer.BadParameter("--fault needs the demo's own demands, so leave out --idle")
    options = Options(network, seconds, interval, fault, tuple(external or ()), seed, switch, idle)
    console = Console(stderr=as_json, markup=False, emoji=False, highlight=False)
    try:
        summary, stopped_by = _run(options, console)
    except (StubError, ArqonError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(COULD_NOT_RUN) from None
    if as_json:
        typer.echo(json.dumps(asdict(summary)))
        console.print(verdict(summary), soft_wrap=True)
    else:
        console.print(summary_view(summary))
    if summary.breaches:
        raise typer.Exit(BROKEN_PROMISE)
    if stopped_by and not options.hands_on:
        raise typer.Exit(128 + stopped_by)


def _run(options: Options, console: Console) -> tuple[Summary, int | None]:
    early_signals: list[int] = []

    def stop(number: int, frame: FrameType | None) -> NoReturn:
        # Python drops the exception if the signal strikes in a finaliser, as in any import.
        early_signals.append(number)
        sys.exit(128 + number)

    for number in STOP_SIGNALS:
        signal.signal(number, stop)
    with closing(Processes()) as processes:
        try:
            run = DemoRun(options, processes, console)
            run.start()
            return anyio.run(_run_until_stopped, run, early_signals)
        finally:
            for number in STOP_SIGNALS:
                signal.signal(number, signal.SIG_IGN)


async def _run_until_stopped(run: DemoRun, early_signals: list[int]) -> tuple[Summary, int | None]:
    interrupted, stopped_by = anyio.Event(), 0

    async def listen(scope: anyio.CancelScope) -> None:
        nonlocal stopped_by
        stopped_by = await anext(signals)
        interrupted.set()
        # The controller may be down, and a second signal means at once.
        with anyio.move_on_after(SUMMARY_TIMEOUT_S if run.under_way else 0):
            await anext(signals)
        scope.cancel()

    with anyio.open_signal_receiver(*STOP_SIGNALS) as signals:
        if early_signals:
            sys.exit(128 + early_signals[0])
        async with background() as tasks:
            tasks.start_soon(listen, tasks.cancel_scope)
            return await run.run(interrupted), stopped_by
    # The signal came before there was anything to sum up.
    sys.exit(128 + stopped_by)
