"""What every command of `arqonctl` shares: its options, its connection and its exit codes."""

import inspect
import json
import os
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeVar

import anyio
import typer
from pydantic import BaseModel
from rich.console import Console, RenderableType

from agents.errors import BadArgument, Refused, Unreachable, checking_arguments
from agents.transport.connection import DEFAULT_ENDPOINT, Connection
from agents.transport.identity import identify
from agents.units import duration_us
from arqond.model.time import to_seconds
from arqond.protocol.requests import Register
from arqond.wording import printable

DEFAULT_TIMEOUT = "2s"
REQUEST_TIMEOUT_S = 15.0
PIPED_WIDTH = 400
"""A name that is folded cannot be searched for."""

PANEL = "Connection and output"
Endpoint = Annotated[
    str | None,
    typer.Option(
        "--endpoint",
        "-e",
        help="The daemon's address; or set ARQON_ENDPOINT.",
        show_default=DEFAULT_ENDPOINT,
        rich_help_panel=PANEL,
    ),
]
Key = Annotated[
    Path | None,
    typer.Option(
        "--key",
        "-k",
        help="An operator's key file; or set ARQON_KEY.",
        readable=False,
        rich_help_panel=PANEL,
    ),
]
Timeout = Annotated[
    str | None,
    typer.Option(
        "--timeout",
        metavar="DURATION",
        help="How long to wait for the daemon; or set ARQON_TIMEOUT.",
        show_default=DEFAULT_TIMEOUT,
        rich_help_panel=PANEL,
    ),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print JSON for scripts.", rich_help_panel=PANEL)
]

Command = TypeVar("Command", bound=Callable[..., Awaitable[None]])


class Exit(IntEnum):
    NOT_GRANTED = 1
    BAD_INPUT = 2
    UNREACHABLE = 3
    REFUSED = 4


@dataclass(frozen=True)
class Invocation:
    connection: Connection
    as_json: bool

    def show(self, data: BaseModel | dict[str, Any], for_people: RenderableType) -> None:
        if self.as_json:
            fields = data.model_dump(mode="json") if isinstance(data, BaseModel) else data
            typer.echo(json.dumps(fields))
        else:
            screen = console()
            with screen.capture() as captured:
                screen.print(for_people)
            # A table pads every line to its widest.
            print(*(line.rstrip() for line in captured.get().splitlines()), sep="\n")


def console(*, stderr: bool = False) -> Console:
    made = Console(markup=False, emoji=False, highlight=False, stderr=stderr)
    if not made.is_terminal:
        made.width = PIPED_WIDTH
    return made


def shared_options(
    context: typer.Context,
    endpoint: Endpoint = None,
    key: Key = None,
    timeout: Timeout = None,
    as_json: Json = False,
) -> None:
    """Look at a running arqond, and steer it."""
    # They may stand before the command, after it, or both; the later one holds.
    given = {"endpoint": endpoint, "key": key, "timeout": timeout, "as_json": as_json or None}
    context.ensure_object(dict).update({k: v for k, v in given.items() if v is not None})


def command(app: typer.Typer) -> Callable[[Command], Command]:
    """Makes a command of `async def f(call, ...)`, with the shared options after its own."""
    context_parameter, *shared = inspect.signature(shared_options).parameters.values()

    def register(function: Command) -> Command:
        def run(context: typer.Context, **arguments: Any) -> None:
            shared_options(
                context, **{option.name: arguments.pop(option.name) for option in shared}
            )
            _serve(lambda call: function(call, **arguments), **_from_environment() | context.obj)

        own = list(inspect.signature(function).parameters.values())[1:]
        vars(run)["__signature__"] = inspect.Signature([context_parameter, *own, *shared])
        app.command(function.__name__, help=inspect.getdoc(function))(run)
        return function

    return register


def _from_environment() -> dict[str, Any]:
    values = {
        name: os.environ.get(f"ARQON_{name.upper()}") for name in ("endpoint", "key", "timeout")
    }
    return {name: value for name, value in values.items() if value}


def _serve(
    work: Callable[[Invocation], Awaitable[None]],
    endpoint: str = DEFAULT_ENDPOINT,
    key: str | Path | None = None,
    timeout: str = DEFAULT_TIMEOUT,
    as_json: bool = False,
) -> None:
    async def connected() -> None:
        name, credentials = identify(None if key else "arqonctl", key)
        timeout_s = to_seconds(duration_us(timeout))
        connection = Connection(
            endpoint,
            Register(name=name, role="operator"),
            credentials,
            request_timeout_s=max(timeout_s, REQUEST_TIMEOUT_S),
        )
        async with connection.open(timeout_s):
            await work(Invocation(connection, as_json))

    def fail(exit_code: Exit, code: str, message: str) -> NoReturn:
        if as_json:
            typer.echo(json.dumps({"error": {"code": code, "message": message}}))
        typer.echo(f"error: {printable(message)}", err=True)
        raise typer.Exit(exit_code)

    try:
        with checking_arguments():
            anyio.run(connected)
    except BadArgument as error:
        fail(Exit.BAD_INPUT, "bad_input", str(error))
    except Unreachable as error:
        fail(Exit.UNREACHABLE, "unreachable", str(error))
    except Refused as error:
        fail(Exit.REFUSED, error.code, error.message)
