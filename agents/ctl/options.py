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
