"""`arqond run`: the daemon."""

import gc
import os
from pathlib import Path
from typing import Annotated

import typer

from arqond.cli.errors import BAD_INPUT
from arqond.files.config import read_config
from arqond.files.network import read_with_warnings
from arqond.network.graph import NetworkError
from arqond.reading.errors import FileError
from arqond.wording import printable

ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", help="The configuration file.", readable=False)
]


def run(path: ConfigOption) -> None:
    """Run the controller until SIGTERM. SIGHUP reloads the network, limits and keys."""
    # Imported here, so that the other commands start quickly.
    import anyio

    from arqond.daemon.logs import configure_logging, log_warnings
    from arqond.daemon.peers.descriptors import raise_open_files_limit
    from arqond.daemon.run import Daemon, StartError, may_pass
    from arqond.daemon.store import StateError

    raise_open_files_limit()
    # The daemon makes few cycles, and by default a large one spends a sixth of its time on them.
    gc.set_threshold(50_000, 20, 20)
    try:
        config = read_config(path)
        network, warnings = read_with_warnings(config.network)
        configure_logging(config.log)
        log_warnings(warnings)
        anyio.run(Daemon(path, config, network).run)
    except (FileError, NetworkError, StateError, StartError) as error:
        typer.echo(f"error: {printable(str(error))}", err=True)
        # The unit restarts the daemon after any code but BAD_INPUT.
        raise typer.Exit(os.EX_TEMPFAIL if may_pass(error) else BAD_INPUT) from None
