"""A bar that follows a demand: in a notebook's cell, or else on standard error."""

import shutil
import sys
from collections.abc import Callable
from html import escape
from typing import NamedTuple

from agents.display.values import duration, packets_shown, standing_of
from arqond.model.time import SECOND_US
from arqond.protocol.views import DemandView

_WIDTH = 20


class Progress(NamedTuple):
    done: float
    """From 0 to 1."""
    state: str
    words: str
    is_last: bool


def progress_of(view: DemandView, now_us: int) -> Progress:
    """A share has no count to reach, so its bar follows its time."""
    packets, start_us = packets_shown(view)[0], view.start_us or view.submitted_us
    if view.share is None:
        done, count = packets / view.instances, f"{packets:,} of {view.instances:,} packets"
    else:
        done = (now_us - start_us) / max(view.expiry_us - start_us, 1)
        count = f"{packets:,} packets"
    state = standing_of(view)
    words = f"demand {view.id}: {count}, {state}"
    if not view.status.ended:
        what, then_us = ("starts", start_us) if start_us > now_us else ("expires", view.expiry_us)
        left_s = max(then_us - now_us, 0) // SECOND_US
        words += f", {what} in {duration(left_s * SECOND_US)}" if left_s else ""
    return Progress(min(max(done, 0), 1), state, words, view.status.ended)


def bar() -> Callable[[Progress], None]:
    """What it returns draws the one bar again."""
    shell = (ipython := sys.modules.get("IPython")) and ipython.get_ipython()
    if hasattr(shell, "kernel"):
        return _InNotebook()
    return _OnTerminal() if sys.stderr and sys.stderr.isatty() else _InLog()


def _line(progress: Progress) -> str:
    return f"[{'#' * int(progress.done * _WIDTH):{_WIDTH}}] {progress.words}"


class _InNotebook:
    """Plain HTML, which needs no widgets and is saved with the notebook."""

    def __init__(self) -> None:
        self._handle = sys.modules["IPython"].display.DisplayHandle()
        self._draw = self._handle.display

    def __call__(self, progress: Progress) -> None:
        html = f'<progress value="{progress.done:.3f}"></progress> {escape(progress.words)}'
        self._draw({"text/html": html, "text/plain": _line(progress)}, raw=True)
        self._draw = self._handle.update


class _OnTerminal:
    def __call__(self, progress: Progress) -> None:
        width = shutil.get_terminal_size().columns - 1
        line = _line(progress)[:width].ljust(width)
        print(line, end="\n" if progress.is_last else "\r", file=sys.stderr, flush=True)


class _InLog:
    """One line for each state and each tenth of the way."""

    def __init__(self) -> None:
        self._shown: tuple[str, int] | None = None

    def __call__(self, progress: Progress) -> None:
        if (step := (progress.state, int(10 * progress.done))) != self._shown:
            self._shown = step
            print(_line(progress), file=sys.stderr, flush=True)
