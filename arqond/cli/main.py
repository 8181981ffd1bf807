"""The `arqond` command."""

from importlib.metadata import version
from typing import Annotated

import typer

from arqond.cli import keys
from arqond.cli.backup import backup
from arqond.cli.check import check
from arqond.cli.importing import import_network
from arqond.cli.plan import plan
from arqond.cli.run import run
from arqond.cli.simulate import simulate
from arqond.reading.console import Program

app = Program()
app.command()(run)
app.command()(check)
app.command()(plan)
app.command()(simulate)
app.command("import")(import_network)
app.command()(backup)
app.add_typer(keys.app, name="keys", no_args_is_help=True)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"arqond {version('arqond')}")
        raise typer.Exit


@app.callback()
def main(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """The real-time controller of a quantum network testbed."""
