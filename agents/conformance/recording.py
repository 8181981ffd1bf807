"""A driver's calls, noted with their times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from agents.device.driver import METHODS, Driver, overrides
from agents.timetable import Attempt
from agents.units import Clock


@dataclass
class Call:
    method: str
    argument: Any
    began_us: int
    ended_us: int | None = None
    error: str | None = None

    @property
    def fault(self) -> str | None:
        if self.error is not None:
            return f"{self.method} raised {self.error}"
        return f"{self.method} did not return in time" if self.ended_us is None else None

    @property
    def took_us(self) -> int:
        return (self.ended_us or self.began_us) - self.began_us

    @property
    def attempts(self) -> Sequence[Attempt]:
        """What a call for one attempt, or for a batch, was given."""
        return list(self.argument) if self.method == "prepare_batch" else [self.argument]


def recording(driver: Driver, calls: list[Call], clock: Clock) -> Driver:
    """A stand-in that overrides just what the driver does, and notes each call."""

    def copy_settings() -> None:
        stand_in.lead_us, stand_in.batch_us = driver.lead_us, driver.batch_us
        stand_in.features = driver.features
        for method in METHODS:
            vars(stand_in).pop(method, None)
            if overrides(driver, method):
                setattr(stand_in, method, noted(method))

    def noted(method: str) -> Callable[..., None]:
        def call(*arguments: object) -> None:
            calls.append(record := Call(method, arguments[0] if arguments else None, clock()))
            try:
                getattr(driver, method)(*arguments)
            except BaseException as error:
                record.error = repr(error)
                raise
            record.ended_us = clock()
            if method == "open":
                # A driver may learn them from the device.
                copy_settings()

        return call

    stand_in = Driver()
    copy_settings()
    return stand_in
