"""The `[options]` of an agent's file, checked as a whole."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, model_validator

from agents.drivers.switch.dialect import COMMON, PRESETS, Dialect
from agents.drivers.switch.ports import Connection, NotWired, Port, Wiring
from agents.errors import BadArgument
from arqond.model.schedule import TaskEntry
from arqond.protocol.requests import Name
from arqond.reading.toml import Table, _explain
from arqond.wording import hint, quoted


class Options(Dialect):
    address: str
    ports: Annotated[dict[Name, Wiring], Field(min_length=1)]
    preset: str | None = None
    timeout_s: Annotated[float, Field(ge=0.01, le=60)] = 1.0
    poll_s: Annotated[float, Field(ge=0.01, le=60)] = 0.5
    visa_library: str = "@py"

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: dict[str, Any]) -> dict[str, Any]:
        if "preset" not in given:
            if given.keys() <= cls.model_fields.keys() - {"connect"}:
                raise ValueError(f"give a preset ({' or '.join(PRESETS)}), or the commands")
            return given
        if (preset := str(given["preset"]).lower()) not in PRESETS:
            raise ValueError(f"there is no preset {quoted(given['preset'])}{hint(preset, PRESETS)}")
        return {**PRESETS[preset], **given, "preset": preset}

    @model_validator(mode="after")
    def _fits_the_switch(self) -> Self:
        ports = self._check_clashes()
        inputs = [port.label for port in ports if port.side == "input"]
        outputs = [port.label for port in ports if port.side == "output"]
        if self.is_one_by_n and inputs != [COMMON]:
            raise ValueError(f'a 1xN switch has just one input, whose port is written "{COMMON}"')
        if self.inputs_first:
            if text := next((each for each in inputs + outputs if not each.isdigit()), None):
                raise ValueError(f"this switch's ports are numbers, unlike {quoted(text)}")
            if (last := max(map(int, inputs))) >= (first := min(map(int, outputs))):
                raise ValueError(
                    f"this switch numbers its inputs before its outputs, but the map has"
                    f" an input {last} and an output {first}"
                )
        return self

    def _check_clashes(self) -> list[Port]:
        """A neighbour may be on one port for several components. No other port is named twice."""
        holders: dict[Port, str] = {}
        for component, wiring in self.ports.items():
            for port, neighbour in wiring.holders():
                holder = quoted(neighbour) if neighbour else f"an own port of {quoted(component)}"
                if port in holders and (holders[port] != holder or neighbour is None):
                    raise ValueError(f"{port} is given twice: as {holders[port]} and as {holder}")
                holders[port] = holder
        return list(holders)

    def wiring_of(self, component: str) -> Wiring:
        if component not in self.ports:
            advice = hint(component, self.ports)
            raise NotWired(f"options.ports has no table for {quoted(component)}{advice}")
        return self.ports[component]

    def connections(self, component: str, task: TaskEntry) -> frozenset[Connection]:
        wiring = self.wiring_of(component)
        try:
            return wiring.connections(task.neighbours, task.channel)
        except NotWired as lack:
            raise NotWired(f"options.ports.{component} {lack}") from None


class _File(Table):
    """So that errors name keys as the agent's file has them."""

    options: Options


def read_options(given: Mapping[str, object]) -> Options:
    try:
        return _File.model_validate({"options": dict(given)}).options
    except ValidationError as error:
        # A misspelt key is also a missing one; the spelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise BadArgument(_explain(_File, fault, secret=False)) from None
