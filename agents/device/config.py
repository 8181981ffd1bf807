"""An agent's configuration file, and the driver that it names."""

import importlib
import inspect
import sys
import traceback
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from agents.device.driver import Driver, mistakes_in
from agents.transport.connection import DEFAULT_ENDPOINT
from arqond.model.channels import MAX_CHANNELS
from arqond.protocol.requests import Name
from arqond.reading.text import MEBIBYTE
from arqond.reading.toml import AnyCase, RelativePath, Table, read_toml
from arqond.wording import hint

Seconds = Annotated[float, Field(ge=0, le=86_400)]


class ConfigError(Exception):
    """The file was read, but what it asks for cannot be done."""


class CheckConfig(Table):
    """What the conformance check builds its schedules from."""

    components: list[Name] = Field(default_factory=list)
    paths: list[Annotated[list[Name], Field(min_length=3)]] = Field(default_factory=list)
    interval_s: Annotated[Seconds, Field(ge=0.2)] = 1.0
    attempt_s: Annotated[Seconds, Field(ge=0.001)] = 0.02
    setup_s: Seconds = 0.0
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] | None = None

    @model_validator(mode="after")
    def _fits(self) -> "CheckConfig":
        if self.attempt_s > self.interval_s:
            raise ValueError("attempt_s must not be longer than interval_s")
        if self.setup_s >= self.attempt_s:
            raise ValueError("setup_s is a part of attempt_s, so it must be shorter")
        return self


class AgentConfig(Table):
    driver: str
    endpoint: str = DEFAULT_ENDPOINT
    name: Name | None = None
    key: RelativePath | None = None
    log_level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = "info"
    options: dict[str, Any] = Field(default_factory=dict)
    check: CheckConfig = CheckConfig()


def read_config(path: Path) -> AgentConfig:
    return read_toml(path, AgentConfig, max_bytes=MEBIBYTE)


def make_driver(config: AgentConfig, directory: Path) -> Driver:
    """The module is looked for among the installed ones, then in `directory`."""
    kind = _find_class(config.driver, directory)
    _check_options(kind, config.options)
    try:
        driver = kind(**config.options)
    except Exception as error:
        raise ConfigError(f"{config.driver} refuses its options: {_located(error)}") from error
    if mistakes := mistakes_in(driver):
        raise ConfigError(f"{config.driver}: {'; '.join(mistakes)}")
    return driver


def _find_class(reference: str, directory: Path) -> type[Driver]:
    module_name, _, class_name = reference.partition(":")
    if not all(part.isidentifier() for part in [*module_name.split("."), class_name]):
        raise ConfigError(f"driver should read module:Class, unlike {reference[:100]!r}")
    sys.path.append(str(directory.resolve()))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        cause = _located(error) + _shadowing(module_name, directory)
        raise ConfigError(f"driver: cannot import {module_name}: {cause}") from error
    drivers: dict[str, type[Driver]] = {
        name: kind
        for name, kind in inspect.getmembers(module, inspect.isclass)
        if issubclass(kind, Driver) and kind is not Driver
    }
    if class_name in drivers:
        return drivers[class_name]
    shadowing = _shadowing(module_name, directory)
    if hasattr(module, class_name):
        raise ConfigError(f"driver: {reference} is not a subclass of agents.Driver{shadowing}")
    advice = shadowing or hint(class_name, drivers)
    raise ConfigError(f"driver: {module_name} has no {class_name}{advice}")


def _shadowing(module_name: str, directory: Path) -> str:
    """The end of a message, if an installed module was imported in place of the lab's own."""
    top = module_name.partition(".")[0]
    own = PathFinder.find_spec(top, [str(directory.resolve())])
    used = getattr(sys.modules.get(top), "__spec__", None)
    if own is None or used is None or own.origin in (None, used.origin):
        return ""
    return f"; {top} was imported from {used.origin}, which hides {own.origin}: rename yours"


def _check_options(kind: type[Driver], options: dict[str, Any]) -> None:
    parameters = inspect.signature(kind).parameters
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in options:
            if key not in parameters:
                raise ConfigError(f"unknown key options.{key[:100]}{hint(key, parameters)}")


def _located(error: Exception) -> str:
    """The error, with the last line of the lab's own code that it passed."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__ and "importlib" not in frame.filename
    ]
    where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"
