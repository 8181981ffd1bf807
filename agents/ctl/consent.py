"""Showing who would be hit, before a command displaces them."""

import sys

import anyio
from rich.console import RenderableType

from agents.ctl.command import Declined, display


async def obtain(preview: RenderableType, question: str, yes: bool) -> None:
    """All goes to standard error, so that a script still reads one result."""
    display(preview, stderr=True)
    if yes or not on_terminal():
        return
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    # In a thread, so that heartbeats go on while the operator thinks.
    answer = await anyio.to_thread.run_sync(_answer, abandon_on_cancel=True)
    if answer.strip().lower() not in ("y", "yes"):
        raise Declined("nothing was changed, since the answer was not yes")


def on_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


def _answer() -> str:
    try:
        return input()
    except EOFError:
        return ""
