"""What every command of `arqonctl` shares: its options, its connection and its exit codes."""

import inspect
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeVar, cast

import anyio
import typer
from pydantic import BaseModel
from rich.console import Console, RenderableType
from rich.text import Text

from agents.errors import BadArgument, Refused, Unreachable, checking_arguments
from agents.transport.connection import DEFAULT_ENDPOINT, Connection
from agents.transport.identity import identify
from agents.units import duration_us
from arqond.model.time import to_seconds
from arqond.protocol.requests import Register
from arqond.reading.console import say

REQUEST_TIMEOUT_S = 15.0
PIPED_WIDTH = 400
"""A name that is folded cannot be searched for."""

_option = partial(typer.Option, rich_help_panel="Connection and output")
Endpoint = Annotated[
    str, _option("--endpoint", "-e", envvar="ARQON_ENDPOINT", help="The daemon's address.")
]
Key = Annotated[
    Path | None,
    _option("--key", "-k", envvar="ARQON_KEY", help="An operator's key file.", readable=False),
]
Timeout = Annotated[
    str,
    _option(envvar="ARQON_TIMEOUT", metavar="DURATION", help="How long to wait for the daemon."),
]
Json = Annotated[bool, _option("--json", help="Print JSON for scripts.")]

Command = TypeVar("Command", bound=Callable[..., Awaitable[None]])


class Exit(IntEnum):
    NOT_GRANTED = 1
    BAD_INPUT = 2
    UNREACHABLE = 3
    REFUSED = 4


class Declined(Exception):
    """The operator was asked whether to go on, and did not say yes."""


@dataclass(frozen=True)
class Invocation:
    connection: Connection
    as_json: bool

    @property
    def interval_us(self) -> int:
        return self.connection.welcome.interval_us

    def check_format(self, flag: str, chosen: bool) -> None:
        if chosen and self.as_json:
            raise BadArgument(f"give {flag} or --json, not both")

    def export(self, content: str) -> None:
        """As bytes, so that no platform changes the encoding or the line ends of a format."""
        typer.echo(content.encode(), nl=False)

    def show(self, data: BaseModel | dict[str, Any], for_people: RenderableType) -> None:
        if self.as_json:
            fields = data.model_dump(mode="json") if isinstance(data, BaseModel) else data
            typer.echo(json.dumps(fields))
        else:
            display(for_people)


def display(content: RenderableType, *, stderr: bool = False) -> None:
    screen = console(stderr=stderr)
    with screen.capture() as captured:
        screen.print(content)
    # Windows' old console would show the codes of the colours.
    shown = Text.from_ansi(captured.get()).plain if screen.legacy_windows else captured.get()
    # A table pads every line to its widest.
    print(*(line.rstrip() for line in shown.splitlines()), sep="\n", file=screen.file)


def note(message: str) -> None:
    say(f"note: {message}", stderr=True)


def exit_unless(granted: bool) -> None:
    if not granted:
        raise typer.Exit(Exit.NOT_GRANTED)


def console(*, stderr: bool = False) -> Console:
    made = Console(markup=False, emoji=False, highlight=False, stderr=stderr)
    if not made.is_terminal:
        made.width = PIPED_WIDTH
    return made


def shared_options(
    endpoint: Endpoint = DEFAULT_ENDPOINT,
    key: Key = None,
    timeout: Timeout = "2s",
    as_json: Json = False,
) -> None:
    """Look at a running arqond, and steer it."""


def command(
    app: typer.Typer, *groups: Callable[..., None], name: str | None = None
) -> Callable[[Command], Command]:
    """Makes a command of `async def f(call, ...)`, with the shared options last.

    The parameters of `groups` come first, and reach the function as its `**keywords`.
    """
    shared = _parameters(shared_options)

    def register(function: Command) -> Command:
        def run(context: typer.Context, **arguments: Any) -> None:
            options = {each.name: _later(context, each.name) for each in shared}
            own = {key: value for key, value in arguments.items() if key not in options}
            _serve(partial(function, **own), **options)

        every = _parameters(run, *groups) + _parameters(function)[1:] + shared
        # As keywords, those with a default may stand before those without.
        keywords = [each.replace(kind=each.KEYWORD_ONLY) for each in every]
        vars(run)["__signature__"] = inspect.Signature(keywords)
        app.command(name or function.__name__, help=inspect.getdoc(function))(run)
        return function

    return register


def _parameters(*functions: Callable[..., object]) -> list[inspect.Parameter]:
    every = (each for f in functions for each in inspect.signature(f).parameters.values())
    return [each for each in every if each.kind is not each.VAR_KEYWORD]


def _later(context: typer.Context, name: str) -> Any:
    """A shared option may stand before the command, after it, or both; the later one holds."""
    while (parent := cast(typer.Context | None, context.parent)) is not None:
        source = context.get_parameter_source(name)
        if source is not None and source.name == "COMMANDLINE":
            break
        context = parent
    return context.params[name]


def _serve(
    work: Callable[[Invocation], Awaitable[None]],
    endpoint: str,
    key: str | Path | None,
    timeout: str,
    as_json: bool,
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
        say(f"error: {message}", stderr=True)
        raise typer.Exit(exit_code)

    try:
        with checking_arguments():
            anyio.run(connected)
    except BadArgument as error:
        fail(Exit.BAD_INPUT, "bad_input", str(error))
    except Declined as error:
        fail(Exit.NOT_GRANTED, "declined", str(error))
    except Unreachable as error:
        fail(Exit.UNREACHABLE, "unreachable", str(error))
    except Refused as error:
        fail(Exit.REFUSED, error.code, error.message)
