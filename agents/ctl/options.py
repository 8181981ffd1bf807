"""Arguments and options that several commands take."""

from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Annotated

import typer

from agents.errors import BadArgument
from arqond.wording import quoted

time_option = partial(typer.Option, metavar="TIME")
duration_option = partial(typer.Option, metavar="DURATION")

Source = Annotated[str, typer.Argument(help="The end node that asks.")]
Destination = Annotated[str, typer.Argument(help="The other end node.")]
DemandId = Annotated[int, typer.Argument(metavar="ID", min=0, help="The demand's id.")]
Part = Annotated[
    str | None, typer.Argument(help="A component or a hub; the whole network if left out.")
]
To = Annotated[
    str | None,
    time_option(
        "--to", help="The end of the period, a week ahead if left out. A day given is included."
    ),
]
Wait = Annotated[
    bool,
    typer.Option("--wait", help="Wait until the demand ends; exit 0 if it got all its packets."),
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first on a terminal.")]

Instances = Annotated[
    int | None,
    typer.Option(
        "--instances",
        "-n",
        help="How many packets. A packet is --pairs entangled pairs made within --window.",
    ),
]
Stream = Annotated[
    bool | None, typer.Option("--stream", help="Let an attempt yield as many packets as it can.")
]
Share = Annotated[
    str | None,
    typer.Option(
        metavar="PART",
        help="In place of --instances: reserve this part of the path's time (0.25 or 25%).",
    ),
]

# `submit` and `free` differ in which of these may be left out.
MIN_FIDELITY = typer.Option(
    "--min-fidelity", "-f", help="The lowest fidelity that a pair may have."
)
PAIRS = typer.Option(help="Entangled pairs in a packet.")
MINSEP = duration_option(help="The shortest gap between two attempts to make a packet.")
Window = Annotated[
    str | None, duration_option(help="The time within which all of a packet's pairs must be made.")
]
ServiceError = Annotated[
    float | None,
    typer.Option(help="The allowed chance that some packets are missing at the expiry."),
]


def share_of(typed: str | None) -> float | None:
    if typed is None:
        return None
    number = typed.strip().removesuffix("%")
    with suppress(ArithmeticError):
        # In decimals, so that 7% is the very number that 0.07 is.
        if 0 <= (share := Decimal(number) / (100 if "%" in typed else 1)) <= 1:
            return abs(float(share))
    raise BadArgument(f"--share is from 0 to 1, or from 0% to 100%, not {quoted(typed)}")
