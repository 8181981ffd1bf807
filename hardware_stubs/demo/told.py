"""What the emulated end nodes were really told, from their own output."""

import json
from collections.abc import Iterable
from typing import Any

from arqond.model.demand import Status
from arqond.model.reason import Code
from arqond.protocol.views import DemandView
from hardware_stubs.demo.testbed import Testbed

Record = dict[str, Any]
"""A line of an end node's output."""

_WARNINGS = {Code.BREACHED, Code.LOW_YIELD, Code.ATTEMPTS_SKIPPED}
_UNFORESEEN = {None, Code.BAD_LUCK, Code.UNREPORTED}


def read_records(testbed: Testbed) -> list[Record]:
    outputs = (testbed.processes.output_of(group).read_text() for group in testbed.groups)
    # What follows the last newline is still being written.
    return [json.loads(line) for output in outputs for line in output.split("\n")[:-1]]


def warns_of_low_yield(record: Record) -> bool:
    is_live = not Status(record["status"]).ended
    return is_live and Code.LOW_YIELD in (record["reason"], record["cause"])


def was_announced(miss: DemandView, records: Iterable[Record]) -> bool:
    """Whether both ends were warned before the expiry, of something that explains it."""
    warned = {
        record["node"]
        for record in records
        if record["demand"] == miss.id
        and record["told_us"] < miss.expiry_us
        and not Status(record["status"]).ended
        and (record["reason"] in _WARNINGS or record["status"] == Status.SUSPENDED)
    }
    code = miss.reason.code if miss.reason else None
    return code not in _UNFORESEEN and warned == {miss.source, miss.destination}
