"""Showing who would be hit, before a command displaces them."""

import os
import sys
import threading

import anyio
from rich.console import RenderableType

from agents.ctl.command import Declined, display

POLL_S = 0.02


async def obtain(preview: RenderableType, question: str, yes: bool) -> None:
    """All goes to standard error, so that a script still reads one result."""
    display(preview, stderr=True)
    if yes or not on_terminal():
        return
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    if (await _answer()).strip().lower() not in (b"y", b"yes"):
        raise Declined("nothing was changed, since the answer was not yes")


def on_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


async def _answer() -> bytes:
    """Read in a thread, so that heartbeats go on while the operator thinks.

    After Ctrl-C, the exit would wait for a thread of anyio's, or for the lock of `sys.stdin`.
    """
    typed: list[bytes] = []
    reader = threading.Thread(target=lambda: typed.append(os.read(0, 256)), daemon=True)
    reader.start()
    while reader.is_alive():
        await anyio.sleep(POLL_S)
    return b"".join(typed)
