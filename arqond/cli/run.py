"""`arqond run`: the daemon."""

from pathlib import Path
from typing import Annotated

import typer

from arqond.cli.errors import BAD_INPUT, reporting_errors
from arqond.files.config import read_config
from arqond.files.network import read_network
from arqond.wording import printable

ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", help="The configuration file.", readable=False)
]


def run(path: ConfigOption) -> None:
    """Run the controller until SIGTERM. SIGHUP reloads the network, limits and keys."""
    # Imported here, so that the other commands start quickly.
    import anyio

    from arqond.daemon.logs import configure_logging
    from arqond.daemon.run import Daemon, StartError

    with reporting_errors():
        config = read_config(path)
        network = read_network(config.network)
    configure_logging(config.log)
    try:
        anyio.run(Daemon(path, config, network).run)
    except StartError as error:
        typer.echo(f"error: {printable(str(error))}", err=True)
        raise typer.Exit(BAD_INPUT) from None
