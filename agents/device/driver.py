"""What a lab implements for its hub, junction or backbone."""

import inspect
import logging
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Sequence, Set

from agents.device.names import NEWER_METHODS, later_member, takes_its_argument
from agents.device.skips import SkipLedger
from agents.errors import BadArgument
from agents.timetable import Attempt
from agents.transport.features import feature_names
from agents.units import Clock
from arqond.model.schedule import ComponentSchedule
from arqond.protocol.requests import Measure

MEASUREMENTS_KEPT = 1000
TIMED_METHODS = ("begin", "end")
METHODS = (
    *("open", "load", "cancel", "prepare", "prepare_batch"),
    *TIMED_METHODS,
    *("calibrate", "check_device", "close"),
)

log = logging.getLogger("arqon")


class Host:
    """A driver's way back to the controller. Any thread may call it, and no call blocks."""

    def __init__(self, name: str, clock: Clock, wake: Callable[[], object]) -> None:
        self.name = name
        self.now_us = clock
        self.components: tuple[str, ...] = ()
        """A hub's EGIs, or else the one component. Known from the first `load` on."""
        self.measurements: deque[Measure] = deque(maxlen=MEASUREMENTS_KEPT)
        """Not yet sent. In a long outage the oldest give way."""
        self.skips = SkipLedger()
        self.on_ready: Callable[[str | None], None] = lambda component: None
        """For the agent, which keeps the faults of calls that raised."""
        self._faults: dict[str | None, str | None] = {}
        """The entry for None holds for every component that has none of its own."""
        self._lock = threading.Lock()
        self._wake = wake

    def set_not_ready(self, why: object, component: str | None = None) -> None:
        """Takes a component, or all of them, out of service until `set_ready`."""
        self._set_fault(component, str(why))

    def set_ready(self, component: str | None = None) -> None:
        """Also takes back the fault of any call but `load` that has raised."""
        self.on_ready(component)
        self._set_fault(component, None)

    def report(
        self,
        component: str,
        *,
        pairs: int = 0,
        duration_us: int = 0,
        fidelity: float | None = None,
        fidelity_samples: int = 0,
    ) -> None:
        """New evidence on a link: pairs seen in so much generation time, a fidelity, or both."""
        self._check(component)
        if duration_us <= 0 and (pairs or fidelity is None):
            raise ValueError("give pairs with the duration_us that they took, or a fidelity")
        if fidelity is not None and fidelity_samples <= 0:
            raise ValueError("a fidelity needs the number of fidelity_samples behind it")
        self.measurements.append(
            Measure(
                component=component,
                pairs=int(pairs),
                duration_us=int(duration_us),
                fidelity=None if fidelity is None else float(fidelity),
                fidelity_samples=int(fidelity_samples),
            )
        )
        self._wake()

    def skipped(self, attempts: Iterable[Attempt]) -> None:
        """The device was given these attempts, and did not or will not run them.

        Naming one twice does no harm.
        """
        if isinstance(attempts, Iterable):
            attempts = list(attempts)
        if not isinstance(attempts, list) or not all(isinstance(a, Attempt) for a in attempts):
            raise TypeError("skipped takes a list of Attempt objects, as attempts_of gives them")
        for component in {attempt.component for attempt in attempts}:
            self._check(component)
        self.skips.skipped(attempts)

    def not_ready(self) -> dict[str, str]:
        with self._lock:
            faults = self._faults.copy()
        reasons = {name: faults.get(name, faults.get(None)) for name in self.components}
        return {name: why for name, why in reasons.items() if why is not None}

    def _set_fault(self, component: str | None, why: str | None) -> None:
        self._check(component)
        with self._lock:
            if component is None:
                self._faults.clear()
            self._faults[component] = why
        self._wake()

    def _check(self, component: str | None) -> None:
        if self.components and component not in (None, *self.components):
            raise ValueError(f"{self.name} has {', '.join(self.components)}, not {component!r}")


class Driver:
    """Override what the device needs. The constructor gets the configuration's options.

    Every method may block or raise. `open`, `load`, `cancel` and `close` run on one thread,
    `prepare` and `prepare_batch` on a second, and `calibrate` on one for each component, so that
    compiling a coming interval never delays an attempt of this one. `begin` and `end` share one
    for each channel of each component, and `check_device` has its own.
    """

    features: Collection[str] = ()
    """With "channels", attempts overlap, and each channel of each component has a thread of its
    own for them. With "stream", a stream's attempt also comes late, while it is under way."""
    lead_us: int = 50_000
    """How long before its start an attempt or a calibration is announced."""
    batch_us: int = 100_000
    """How much of the schedule `prepare_batch` gets at a time, beyond the lead."""

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        # A driver that is older than these methods may inherit its own from a later base.
        for name in NEWER_METHODS:
            hidden = later_member(cls, Driver, name)
            if hidden is not None and inspect.getattr_static(cls, name) is getattr(Driver, name):
                setattr(cls, name, hidden)

    def open(self, host: Host) -> None:
        """Takes hold of the device. The agent registers only once this has returned."""

    def load(self, schedule: ComponentSchedule) -> None:
        """Takes one component's whole interval. Returning acknowledges it to the controller.

        If it comes again for the same time, the later schedule replaces the earlier.
        """

    def cancel(self, demands: Set[int]) -> None:
        """These demands have ended: drop what was loaded for them, and stop what is running."""

    def prepare(self, attempt: Attempt) -> None:
        """Called `lead_us` ahead of each attempt, so the one before may still be running."""

    def prepare_batch(self, attempts: Sequence[Attempt]) -> None:
        """If overridden, it is called in place of `prepare`, with attempts in order of start."""

    def begin(self, attempt: Attempt) -> None:
        """Called at `start_us`, after the channel's last `end`. Returns once the device is set.

        Whatever it takes beyond `attempt.generation_us` is reported as lost.
        """

    def end(self, attempt: Attempt) -> None:
        """Called once for each `begin`: at `end_us`, or at once if the attempt is cut short."""

    def calibrate(self, slot: Attempt) -> None:
        """Called `lead_us` ahead of calibration time; `slot.task.calibration` is its name.

        A slot that lasts several intervals is still one call. A driver that has `begin` is called
        at the slot's start, once every `end` has returned.
        """

    def check_device(self, component: str) -> None:
        """Asked every second once a call has raised. Raise for as long as the device is dead.

        Without it, the component is put back on trial, after a wait that doubles each time.
        """

    def close(self) -> None:
        """Lets go of the device."""


def overrides(driver: Driver, method: str) -> bool:
    if method in NEWER_METHODS:
        return _is_meant(driver, method) and (method != "end" or _is_meant(driver, "begin"))
    return getattr(getattr(driver, method), "__func__", None) is not getattr(Driver, method)


def attempt_method(driver: Driver) -> str | None:
    """The method that is told of each attempt, if the driver has one."""
    return next((name for name in ("prepare_batch", "prepare") if overrides(driver, name)), None)


def mistakes_in(driver: Driver) -> list[str]:
    """Mistakes with which a driver would seem to work, and do nothing."""
    mistakes = [
        f"{method} is async or a generator, so its body would never run"
        for method in METHODS
        if overrides(driver, method) and _is_deferred(getattr(driver, method))
    ]
    if not (overrides(driver, "load") or attempt_method(driver) or overrides(driver, "begin")):
        mistakes.append("it overrides none of load, prepare, prepare_batch and begin(attempt)")
    for name, least in (("lead_us", 1), ("batch_us", 0)):
        if not isinstance(value := getattr(driver, name), int) or value < least:
            mistakes.append(f"{name} must be whole microseconds from {least} up, unlike {value!r}")
    try:
        feature_names(driver.features)
    except BadArgument as error:
        mistakes.append(str(error))
    return mistakes


def warn_of_uncalled(driver: Driver) -> None:
    """A method that passes for the driver's own may also be a slip."""
    for name in NEWER_METHODS:
        found = inspect.getattr_static(driver, name)
        is_own = inspect.isfunction(found) and found is not getattr(Driver, name)
        if is_own and not overrides(driver, name):
            log.warning(
                "%s.%s will not be called: the agent calls begin(attempt), then end(attempt),"
                " and check_device(component)",
                type(driver).__name__,
                name,
            )


def _is_meant(driver: Driver, name: str) -> bool:
    found = inspect.getattr_static(driver, name)
    inherited = getattr(Driver, name), later_member(type(driver), Driver, name)
    return all(found is not each for each in inherited) and takes_its_argument(driver, name)


def _is_deferred(method: object) -> bool:
    kinds = (inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction)
    return any(is_kind(method) for is_kind in kinds)
