"""How commands end when their input is at fault."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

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
