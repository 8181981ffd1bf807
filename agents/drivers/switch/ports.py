"""Which fibre is in which port, and so which ports an attempt needs joined."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from arqond.model.channels import MAX_CHANNELS
from arqond.protocol.requests import Name
from arqond.reading.toml import Table
from arqond.wording import counted, hint, listed, quoted

Side = Literal["input", "output"]


class Port(NamedTuple):
    """Some switches have both an input 1 and an output 1."""

    side: Side
    label: str

    def __str__(self) -> str:
        return f"{self.side} {self.label}"


class Connection(NamedTuple):
    input: str
    output: str

    @property
    def ports(self) -> frozenset[Port]:
        return frozenset({Port("input", self.input), Port("output", self.output)})

    def __str__(self) -> str:
        return f"input {self.input} to output {self.output}"


class NotWired(LookupError):
    """The map has no way to serve an attempt."""


def ports_of(connections: Iterable[Connection]) -> set[Port]:
    return {port for connection in connections for port in connection.ports}


def spelt_out(connections: Iterable[Connection]) -> str:
    return listed([str(connection) for connection in sorted(connections)])


def label_of(value: object) -> str:
    """A port as commands name it. Nothing that could end a command, or start one, gets through."""
    text = str(value).strip() if type(value) in (int, str) else ""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,31}", text):
        raise ValueError(f'a port is a whole number or a label such as "A1", not {quoted(value)}')
    return str(int(text)) if text.isdigit() else text


def _labels(value: object) -> tuple[str, ...]:
    return tuple(map(label_of, value if isinstance(value, list) else [value]))


def _pairs(value: object) -> tuple[tuple[str, ...], ...]:
    nested = isinstance(value, list) and value and all(isinstance(each, list) for each in value)
    pairs = tuple(map(_labels, value)) if nested and isinstance(value, list) else (_labels(value),)
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("should be two ports such as [17, 18], or such a pair for each channel")
    return pairs


Neighbours = dict[Name, Annotated[tuple[str, ...], PlainValidator(_labels)]]
"""Each has one port for all channels, or one for each."""


class Wiring(Table):
    """One component's part of the switch."""

    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] = 1
    inputs: Neighbours = Field(default_factory=dict)
    outputs: Neighbours = Field(default_factory=dict)
    own: Annotated[tuple[tuple[str, ...], ...], PlainValidator(_pairs)] = ()
    """The component's two ports for each channel. Without them, neighbours meet directly."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.neighbours) < 2:
            raise ValueError("inputs and outputs must name two neighbours or more between them")
        if self.own and self.inputs and self.outputs:
            raise ValueError("with own ports, the neighbours are either all inputs or all outputs")
        if not (self.own or (self.inputs and self.outputs)):
            raise ValueError(
                "the switch joins inputs only to outputs, so give both, or else own ports"
            )
        if self.own and len(self.own) != self.channels:
            raise ValueError(
                f"own has {counted(len(self.own), 'pair')}, but channels is {self.channels}"
            )
        for name, labels in (*self.inputs.items(), *self.outputs.items()):
            if len(labels) not in (1, self.channels):
                raise ValueError(
                    f"{quoted(name)} has {len(labels)} ports, but channels is {self.channels}"
                )
        return self

    @property
    def neighbours(self) -> list[str]:
        return list(self.inputs | self.outputs)

    def holders(self) -> Iterator[tuple[Port, str | None]]:
        """Each port, with the neighbour whose fibre is in it, or None for the component's own."""
        sides: dict[Side, Neighbours] = {"input": self.inputs, "output": self.outputs}
        for side, neighbours in sides.items():
            for name, labels in neighbours.items():
                yield from ((Port(side, label), name) for label in labels)
        for pair in self.own:
            yield from ((Port("output" if self.inputs else "input", label), None) for label in pair)

    def connections(self, neighbours: Sequence[str], channel: int) -> frozenset[Connection]:
        """The same for both directions of a path, so that they need no switching between them."""
        for name in neighbours:
            if name not in self.inputs and name not in self.outputs:
                raise NotWired(f"has no port for {quoted(name)}{hint(name, self.neighbours)}")
        if channel >= self.channels:
            raise NotWired(f"has {counted(self.channels, 'channel')}, and {channel + 1} are in use")
        first, second = sorted(neighbours, key=self.neighbours.index)
        inputs, outputs = (
            {name: labels[channel % len(labels)] for name, labels in side.items()}
            for side in (self.inputs, self.outputs)
        )
        if self.own:
            arms = zip((first, second), self.own[channel], strict=True)
            return frozenset(
                Connection(inputs[name], own) if inputs else Connection(own, outputs[name])
                for name, own in arms
            )
        direct = frozenset(
            Connection(inputs[sender], outputs[receiver])
            for sender, receiver in ((first, second), (second, first))
            if sender in inputs and receiver in outputs
        )
        if not direct:
            side = "inputs" if first in inputs else "outputs"
            raise NotWired(f"cannot join {quoted(first)} to {quoted(second)}, as both are {side}")
        return direct
