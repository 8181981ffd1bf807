"""How commands end when their input is at fault."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer
from pydantic import ValidationError

from arqond.network.graph import NetworkError
from arqond.reading.errors import FileError
from arqond.wording import printable

BAD_INPUT = 2


@contextmanager
def reporting_errors() -> Iterator[None]:
    try:
        yield
    except (FileError, NetworkError) as error:
        typer.echo(f"error: {printable(str(error))}", err=True)
        raise typer.Exit(BAD_INPUT) from None


@contextmanager
def checking_options() -> Iterator[None]:
    """For a model whose fields are the command's options."""
    try:
        yield
    except ValidationError as error:
        fault = error.errors()[0]
        option = f"--{fault['loc'][0]}".replace("_", "-")
        cause = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
        raise typer.BadParameter(cause, param_hint=option) from None
