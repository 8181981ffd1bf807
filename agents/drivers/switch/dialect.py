"""What a switch is told, and how its answers read."""

import re
from collections.abc import Collection, Mapping
from string import Formatter
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from agents.drivers.switch.ports import Connection, label_of
from arqond.reading.toml import Table

COMMON = "common"
"""The label of the one input of a 1xN switch, which no command or answer names."""

# From third-party drivers, and never tried on a device.
PRESETS: Mapping[str, Mapping[str, object]] = {
    "polatis": {
        "connect": ":oxc:swit:conn:add (@{input}),(@{output})",
        "disconnect": ":oxc:swit:conn:sub (@{input}),(@{output})",
        "state": ":oxc:swit:conn:stat?",
        "state_reply": r"\(@(?P<inputs>[^)]*)\),\s*\(@(?P<outputs>[^)]*)\)",
        "settled": "*opc?",
        "inputs_first": True,
    },
    "dicon": {
        "connect": "I1 {output}",
        "disconnect": "PK",
        "state": "I1?",
        "state_reply": r"0+|(?P<outputs>\d+)",
        "identify": "ID?",
        "settle_s": 0.03,
        "line_end": "\r",
        "baud_rate": 115_200,
    },
}


def _one_line(command: str) -> str:
    if not (command.isascii() and command.isprintable()):
        raise ValueError("a command is one line of plain ASCII")
    return command


def _fields_of(template: str) -> set[str]:
    return {field for _, field, _, _ in Formatter().parse(template) if field is not None}


def _template(command: str) -> str:
    if _fields_of(command) - {"input", "output"}:
        raise ValueError("only {input} and {output} can stand in braces")
    try:
        command.format(input="1", output="1")
    except (ValueError, LookupError):
        raise ValueError("a port is text, so write {output:0>2} for a leading zero") from None
    return command


def _pattern(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groupindex
    except re.error as error:
        raise ValueError(f"it is not a regular expression: {error}") from None
    if "outputs" not in groups:
        raise ValueError("it needs a group (?P<outputs>...)")
    return pattern


def _line_end(text: str) -> str:
    if text not in ("\n", "\r", "\r\n"):
        raise ValueError(r'it should be "\n", "\r" or "\r\n", in double quotes')
    return text


Command = Annotated[str, Field(min_length=1), AfterValidator(_one_line)]


class Dialect(Table):
    connect: Annotated[Command, AfterValidator(_template)]
    disconnect: Annotated[Command, AfterValidator(_template)]
    state: Command
    state_reply: Annotated[str, AfterValidator(_pattern)]
    identify: Command = "*idn?"
    settled: Annotated[str, AfterValidator(_one_line)] = ""
    settle_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    line_end: Annotated[str, AfterValidator(_line_end)] = "\n"
    baud_rate: Annotated[int, Field(ge=50, le=10**8)] = 9600
    inputs_first: bool = False

    @model_validator(mode="after")
    def _can_switch(self) -> Self:
        if self.is_one_by_n and _fields_of(self.connect) != {"output"}:
            raise ValueError("connect must name {output} alone, since state_reply has no inputs")
        if not self.is_one_by_n and _fields_of(self.connect) != {"input", "output"}:
            raise ValueError("connect must name both {input} and {output}")
        if not (self.is_one_by_n or _fields_of(self.disconnect)):
            raise ValueError("disconnect must name {input} or {output}, or it would part all ports")
        if not (self.settled or "settle_s" in self.model_fields_set):
            raise ValueError("give settled or settle_s, so that the driver can wait for the switch")
        return self

    @property
    def is_one_by_n(self) -> bool:
        return "inputs" not in re.compile(self.state_reply).groupindex

    def commands(self, stale: Collection[Connection], missing: Collection[Connection]) -> list[str]:
        # Choosing an output of a 1xN switch leaves the last one, so parking would only cost time.
        parted = [] if self.is_one_by_n and missing else sorted(stale)
        return [
            *(self.disconnect.format(**each._asdict()) for each in parted),
            *(self.connect.format(**each._asdict()) for each in sorted(missing)),
        ]

    def connections_in(self, reply: str) -> frozenset[Connection] | None:
        """None if the reply is not the switch's state."""
        if not (found := re.fullmatch(self.state_reply, reply)):
            return None
        try:
            outputs = _labels_in(found["outputs"])
            inputs = [COMMON] * len(outputs) if self.is_one_by_n else _labels_in(found["inputs"])
            return frozenset(Connection(*pair) for pair in zip(inputs, outputs, strict=True))
        except ValueError:
            return None


def _labels_in(text: str | None) -> list[str]:
    return [label_of(each) for each in (text or "").replace(",", " ").split()]
