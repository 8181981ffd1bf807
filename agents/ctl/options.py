"""Arguments and options that several commands take."""

from functools import partial
from typing import Annotated

import typer

time_option = partial(typer.Option, metavar="TIME")
duration_option = partial(typer.Option, metavar="DURATION")

Source = Annotated[str, typer.Argument(help="The end node that asks.")]
Destination = Annotated[str, typer.Argument(help="The other end node.")]
DemandId = Annotated[int, typer.Argument(metavar="ID", min=0, help="The demand's id.")]
Part = Annotated[str | None, typer.Argument(help="A component or a hub; all if left out.")]
To = Annotated[
    str | None, time_option("--to", help="A week ahead if left out. A day given is included.")
]
Wait = Annotated[bool, typer.Option("--wait", help="Follow it to its end; exit 0 if satisfied.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first on a terminal.")]

# `submit` and `free` differ in which of these may be left out.
INSTANCES = typer.Option("--instances", "-n", help="How many packets.")
MIN_FIDELITY = typer.Option("--min-fidelity", "-f", help="The least for each pair.")
PAIRS = typer.Option(help="Pairs in a packet.")
MINSEP = duration_option(help="The least gap between attempts.")
Window = Annotated[str | None, duration_option(help="For a packet's pairs.")]
ServiceError = Annotated[float | None, typer.Option(help="The allowed chance of a miss.")]
