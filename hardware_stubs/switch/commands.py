"""`arqon-stub switch`: try a file for the switch driver without the device."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from agents import BadArgument
from agents.device.config import read_config
from agents.transport.identity import identify
from arqond.model.time import to_us
from arqond.reading.errors import FileError
from arqond.wording import printable
from hardware_stubs.config import StubError
from hardware_stubs.network_file import read_network
from hardware_stubs.switch.device import MockSwitch, Upset
from hardware_stubs.switch.dialects import Make, dialect_of
from hardware_stubs.switch.server import SwitchServer, address_of, send_upset

HAS_GAPS, BAD_INPUT = 1, 2
DEFAULT_PORT = 5025

app = typer.Typer(help="A mock optical switch, and a check of your map.", no_args_is_help=True)


@app.command()
def run(
    make: Annotated[Make, typer.Argument(case_sensitive=False, help="Whose commands it takes.")],
    port: Annotated[int, typer.Option(min=0, max=65_535, help="0 picks one.")] = DEFAULT_PORT,
    size: Annotated[int, typer.Option(min=1, max=100_000, help="How many outputs it has.")] = 16,
    switching_s: Annotated[float, typer.Option(help="How long a mirror takes to move.")] = 0.02,
) -> None:
    """Run a mock switch on this machine, and print every change of where light passes."""
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda number, frame: stop.set())
    with suppress(KeyboardInterrupt), _reporting_errors():
        if not 0 <= switching_s <= 60:
            raise StubError(f"--switching-s must lie between 0 and 60, unlike {switching_s:g}")
        dialect = dialect_of(make, size)
        switch = MockSwitch(dialect, to_us(switching_s), lambda entry: typer.echo(entry.as_line()))
        with SwitchServer(switch, port) as server:
            typer.echo(
                f'A mock switch is listening: address = "{address_of(server.port)}"', err=True
            )
            while not stop.is_set():
                server.handle_request()
                switch.tick()


@app.command()
def upset(
    how: Annotated[Upset, typer.Argument(case_sensitive=False)],
    port: Annotated[int, typer.Option(min=1, max=65_535)] = DEFAULT_PORT,
) -> None:
    """Make a running mock refuse, hang, drop its lines or lose its connections, or mend it."""
    with _reporting_errors():
        send_upset(port, how)


@app.command()
def ports(
    agent: Annotated[Path, typer.Argument(help="The agent's TOML file.", readable=False)],
    network: Annotated[Path, typer.Argument(help="The network file.", readable=False)],
) -> None:
    """List what the map of ports lacks for a network. Exits with 1 if it lacks anything."""
    with _reporting_errors():
        # They need PyVISA, which the other commands do without.
        from agents.drivers.switch.options import read_options
        from hardware_stubs.switch.gaps import gaps_in

        config = read_config(agent)
        name = config.name or identify(None, config.key)[0]
        gaps = list(gaps_in(read_options(config.options), name, read_network(network)))
    for line in gaps or [f"The map can serve every attempt of {name}."]:
        typer.echo(printable(line))
    raise typer.Exit(HAS_GAPS if gaps else 0)


@contextmanager
def _reporting_errors() -> Iterator[None]:
    try:
        yield
    except (StubError, FileError, BadArgument, ImportError) as error:
        typer.echo(f"error: {printable(str(error))}", err=True)
        raise typer.Exit(BAD_INPUT) from None
