"""Timing, and the rows of the table that the benchmarks print."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from typing import TypeVar

Prepared = TypeVar("Prepared")
Result = TypeVar("Result")

HEADER = "| work | measured | target | met |\n| --- | --- | --- | --- |"


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""
    met: bool | None = None
    """None for a figure that has no target."""

    def __str__(self) -> str:
        verdict = {None: "", True: "yes", False: "**no**"}[self.met]
        return f"| {self.work} | {self.measured} | {self.target} | {verdict} |"


def timed(
    prepare: Callable[[], Prepared], work: Callable[[Prepared], Result], runs: int
) -> tuple[float, Result]:
    """The median processor time of `work` in seconds, each run on a fresh input, and a result."""
    gc.collect()
    seconds = []
    for _ in range(runs):
        prepared = prepare()
        began = time.process_time()
        result = work(prepared)
        seconds.append(time.process_time() - began)
    return median(seconds), result


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"
