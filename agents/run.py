"""`arqon-agent`: run a driver as a component's agent, or check it without a daemon."""

import asyncio
import json
import logging
import os
import signal
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, NoReturn, TextIO, TypeVar

import anyio
import typer

from agents.conformance.check import check_driver
from agents.device.agent import ComponentAgent
from agents.device.config import ConfigError, make_driver, read_config
from agents.device.executor import DriverFailed
from agents.errors import BadArgument, Refused
from agents.transport.identity import identify
from arqond.reading.console import Program, say
from arqond.reading.errors import FileError
from arqond.wording import printable

DRIVER_FAILED, BAD_INPUT, REFUSED, INTERRUPTED = 1, 2, 4, 130
# SIGBREAK is Ctrl-Break, which only Windows has.
STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGINT)}

T = TypeVar("T")
Config = Annotated[Path, typer.Argument(help="The agent's TOML file.", readable=False)]

app = Program("The agent of a hub, junction or backbone.")
log = logging.getLogger("arqon")


@app.command()
def run(config: Config) -> None:
    """Serve until SIGTERM or Ctrl-C. Waits for the daemon, and outlasts its restarts."""
    with _reporting_errors(config):
        settings = read_config(config)
        _log_at(settings.log_level)
        name, key = identify(settings.name, settings.key)
        agent = ComponentAgent(
            make_driver(settings, config.parent), settings.endpoint, name, key=key
        )
        log.info("%s: connecting to %s", name, settings.endpoint)
        anyio.run(_until_signal, agent.run)
        if agent.executor.failed_to_close:
            _exit("the driver did not close, so its device may be left as it was", DRIVER_FAILED)
        log.info("%s: stopped", name)


@app.command()
def check(
    config: Config,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, and the rest to stderr.")
    ] = False,
) -> None:
    """Run sample schedules on the driver, and so on its device. Exits with 1 if it fails."""
    report = _reserve_stdout() if as_json else None
    with _reporting_errors(config):
        settings = read_config(config)
        _log_at("debug" if settings.log_level == "debug" else "warning")
        name = settings.name or identify(None, settings.key)[0]
        driver = make_driver(settings, config.parent)
        findings = anyio.run(_until_signal, lambda: check_driver(driver, name, settings.check))
    if findings is None:
        raise typer.Exit(INTERRUPTED)
    passed = all(finding.result != "fail" for finding in findings)
    if as_json:
        typer.echo(json.dumps({"passed": passed, "checks": [asdict(f) for f in findings]}), report)
    else:
        for finding in findings:
            say(f"{finding.result}  {finding.check:34}{finding.detail}")
        say(f"{settings.driver} {'conforms' if passed else 'does not conform'}")
    raise typer.Exit(0 if passed else DRIVER_FAILED)


def _reserve_stdout() -> TextIO:
    """Sends all other output to stderr for good: a driver's C library may print as late as exit."""
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return reserved


async def _until_signal(work: Callable[[], Awaitable[T]]) -> T | None:
    with anyio.CancelScope() as scope, ExitStack() as handlers:
        for number in STOP_SIGNALS:
            handlers.enter_context(_handling(number, scope.cancel))
        return await work()
    return None


@contextmanager
def _handling(number: int, handler: Callable[[], None]) -> Iterator[None]:
    loop = asyncio.get_running_loop()
    with ExitStack() as undo:
        try:
            loop.add_signal_handler(number, handler)
            undo.callback(loop.remove_signal_handler, number)
        except NotImplementedError:
            # Windows' loop takes no handlers, but a signal does wake it.
            before = signal.signal(number, lambda *_: loop.call_soon_threadsafe(handler))
            undo.callback(signal.signal, number, before)
        yield


@contextmanager
def _reporting_errors(config: Path) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        _exit(str(error), BAD_INPUT)
    except (ConfigError, BadArgument) as error:
        _exit(f"{config}: {error}", BAD_INPUT)
    except DriverFailed as error:
        _exit(str(error), DRIVER_FAILED)
    except Refused as error:
        _exit(str(error), REFUSED)


def _exit(message: str, code: int) -> NoReturn:
    say(f"error: {message}", stderr=True)
    raise typer.Exit(code)


class _PlainFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def _log_at(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_PlainFormatter("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(level=level.upper(), handlers=[handler])


if __name__ == "__main__":
    app()
