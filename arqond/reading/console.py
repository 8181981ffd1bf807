"""Commands whose output may go where not every character exists, as to a file on Windows."""

import io
import sys
from typing import Any, Final

import typer

from arqond.wording import printable

# Unlike a question mark, an escape keeps two names apart.
_ESCAPING: Final = "backslashreplace"


class Program(typer.Typer):
    """The root of a command. Whatever it prints, a missing character is written as an escape."""

    def __init__(self, help: str | None = None) -> None:
        super().__init__(
            help=help, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
        )

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        # Python does this to stderr by itself.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors=_ESCAPING)
        return super().__call__(*arguments, **options)


def as_printed(text: str) -> str:
    """With the escapes that stdout would add, for a table that must know how wide a cell is."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, _ESCAPING).decode(encoding)


def say(line: str, *, stderr: bool = False) -> None:
    """Unlike `typer.echo`, it sends no UTF-8 to a stream that is declared as ASCII."""
    print(printable(line), file=sys.stderr if stderr else sys.stdout, flush=True)
