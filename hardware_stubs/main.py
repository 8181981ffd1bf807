"""`arqon-stub`: run emulated hardware, and tell it to misbehave."""

import json
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import anyio
import typer

from agents import ArqonError, ComponentAgent
from agents.concurrency import background
from arqond.model.network import Network
from arqond.protocol.binding import LASTING_ERRNOS
from arqond.reading.errors import FileError
from hardware_stubs.config import Config, StubError, read_config
from hardware_stubs.devices import DeviceStub
from hardware_stubs.end_node import run_end_node
from hardware_stubs.network_file import components_of, read_network
from hardware_stubs.plane.client import ask
from hardware_stubs.plane.messages import AskCounts, Condition
from hardware_stubs.plane.server import Plane
from hardware_stubs.switch import commands as switch

BAD_INPUT = 2

app = typer.Typer(help="Emulated hardware for arqond.", no_args_is_help=True, add_completion=False)
app.add_typer(switch.app, name="switch")

ConfigFile = Annotated[
    Path, typer.Option("--config", envvar="ARQON_STUBS", help="The stubs' configuration.")
]
Target = Annotated[str, typer.Argument(help="A component, or a hub for all its EGIs.")]
DEFAULT_CONFIG = Path("/etc/arqond/stubs.toml")


@app.command()
def run(
    names: Annotated[list[str], typer.Argument(help="Hubs, junctions, backbones or end nodes.")],
    file: ConfigFile = DEFAULT_CONFIG,
    keys_dir: Annotated[
        Path | None, typer.Option(help="Holds NAME.key; replaces the configuration's keys_dir.")
    ] = None,
) -> None:
    """Run the named peers in this process until it is stopped."""
    with _reporting_errors():
        config, network = _read(file)
        config = config.model_copy(update={"keys_dir": keys_dir or config.keys_dir})
        for name in names:
            components_of(network, name)
        anyio.run(_serve, list(dict.fromkeys(names)), config, network)


@app.command()
def plane(file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Run the plane, which stands for the fibres, until it is stopped."""
    # An exception from the handler would be lost if the signal struck in a finaliser.
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda number, frame: stop.set())
    with suppress(KeyboardInterrupt), _reporting_errors():
        Plane(*_read(file)).run(stop.is_set)


@app.command()
def drift(
    name: Target,
    factor: Annotated[float, typer.Argument(help="From 0 to 1000; 1 is no drift.")],
    file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Multiply a link's true rate, or a junction's swap success, by a factor."""
    _tell(file, name, drift=factor)


@app.command()
def fail(name: Target, file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Make a component stop working. Its stub says that it is not ready."""
    _tell(file, name, failed=True)


@app.command()
def repair(name: Target, file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Undo a failure or a drift."""
    _tell(file, name)


@app.command()
def tally(file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Print the plane's counts as JSON."""
    with _reporting_errors():
        counts = ask(read_config(file).plane, AskCounts())
    typer.echo(json.dumps({**counts.model_dump(exclude={"type"}), "conflicts": counts.conflicts}))


def _read(file: Path) -> tuple[Config, Network]:
    config = read_config(file)
    return config, read_network(config.network)


def _tell(file: Path, name: str, drift: float = 1, failed: bool = False) -> None:
    with _reporting_errors():
        if not 0 <= drift <= 1000:
            raise StubError(f"the factor must lie between 0 and 1000, unlike {drift:g}")
        config, network = _read(file)
        if name in network.end_nodes and drift != 1:
            raise StubError(f"{name} is an end node, which has no rate to drift")
        for component in [name] if name in network.egis else components_of(network, name):
            ask(config.plane, Condition(component=component, drift=drift, failed=failed))


async def _serve(names: list[str], config: Config, network: Network) -> None:
    with anyio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        async with background() as tasks:
            for name in names:
                if name in network.end_nodes:
                    tasks.start_soon(run_end_node, name, config, network)
                else:
                    driver, key = DeviceStub(config, network), config.key_of(name)
                    tasks.start_soon(ComponentAgent(driver, config.endpoint, name, key=key).run)
            await anext(signals)


@contextmanager
def _reporting_errors() -> Iterator[None]:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    status = 0
    try:
        yield
    # The client raises ValueError for a malformed endpoint, or the key of another peer.
    except* (StubError, FileError, ValueError) as errors:
        cause = _first(errors)
        # The unit starts a plane again whose address may yet come free.
        number = getattr(cause.__context__, "errno", None) if isinstance(cause, StubError) else None
        status = os.EX_TEMPFAIL if number and number not in LASTING_ERRNOS else BAD_INPUT
    except* ArqonError as errors:
        status, cause = 1, _first(errors)
    if status:
        typer.echo(f"error: {cause}", err=True)
        raise typer.Exit(status)


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
