"""The tables of a scenario file. docs/simulation.md explains each key."""

from typing import Annotated, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, Strict, model_validator

from arqond.model.network import Kind, PathModel
from arqond.model.settings import DECIDE_AT, PolicyName, Trigger
from arqond.reading.times import DateAndTime, located
from arqond.reading.toml import AnyCase, RelativePath, Table
from arqond.simulation.scenario.catalogue import (
    APPLICATIONS,
    DAY_S,
    PLATFORMS,
    YEAR_S,
    Application,
    Platform,
)

MAX_END_NODES = 1000
MAX_RUNS = 100_000

_Value = TypeVar("_Value")

_Values = Annotated[
    list[_Value],
    Field(min_length=1, max_length=1000),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    AfterValidator(lambda values: list(dict.fromkeys(values))),
]
"""One value or a list of them, without repeats."""
_Share = Annotated[float, Field(ge=0, le=1)]
_Seconds = Annotated[float, Field(ge=0, le=10 * YEAR_S)]
_Rate = Annotated[float, Field(gt=0, le=1e9)]
_Fidelity = Annotated[float, Field(ge=0.25, le=1)]
_Seed = Annotated[int, Field(ge=0, le=10**12)]


class _Table(Table):
    # A default then equals the same value written out, down to its type and so its digest.
    model_config = ConfigDict(validate_default=True)


class Shape(Table):
    backbones: Annotated[int, Field(ge=0, le=1000)]
    local_areas: Annotated[int, Field(ge=1, le=500)]
    end_nodes: Annotated[int, Field(ge=2, le=MAX_END_NODES)]

    @property
    def name(self) -> str:
        return f"b{self.backbones}-a{self.local_areas}-e{self.end_nodes}"

    @model_validator(mode="after")
    def _check_connected(self) -> Self:
        areas = self.local_areas
        if self.backbones < areas - 1:
            raise ValueError(f"joining {areas} local areas takes backbones = {areas - 1} or more")
        if self.backbones and areas == 1:
            raise ValueError("a backbone joins two local areas, and there is only one")
        if self.end_nodes < areas:
            raise ValueError(f"{areas} local areas need at least {areas} end nodes")
        return self


class RandomNetwork(_Table):
    shapes: _Values[Shape] = Field([Shape(backbones=1, local_areas=2, end_nodes=15)])
    seed: _Seed | None = None
    """With one, every run has the same network."""
    max_egis_per_area: Annotated[int, Field(ge=1, le=100)] = 3
    servers: _Share = 0.2
    egi_rate_hz: _Rate = 2
    backbone_rate_hz: _Rate = 1
    rate_spread: Annotated[float, Field(ge=0, le=2)] = 0.2
    egi_fidelity: _Fidelity = 0.98
    backbone_fidelity: _Fidelity = 0.97
    fidelity_spread: Annotated[float, Field(ge=0, le=0.25)] = 0.005
    swap_success: Annotated[float, Field(gt=0, le=1)] = 0.8
    setup_s: Annotated[float, Field(ge=0, le=DAY_S)] = 0.1
    path_model: Annotated[PathModel, Strict(False), AnyCase] = PathModel.BUFFERED
    memory_s: Annotated[float, Field(ge=1e-12, le=1e9)] | None = None
    backbone_delay_s: Annotated[float, Field(ge=0, le=DAY_S)] = 0

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.path_model is PathModel.BUFFERED and (self.memory_s or self.backbone_delay_s):
            raise ValueError('memory_s and backbone_delay_s count only with path_model = "waiting"')
        return self


class Scheduling(_Table):
    interval_s: Annotated[float, Field(ge=0.2, le=DAY_S)] = 1800
    offset: Annotated[int, Field(ge=1, le=100)] = 2
    admission: Annotated[Trigger, Strict(False), AnyCase] = Trigger.IMMEDIATE
    max_attempts: Annotated[int, Field(ge=1, le=10_000_000)] = 500_000
    rate_margin: Annotated[float, Field(ge=0, le=0.9)] = 0
    yield_test: bool = True
    suspension_grace_s: _Seconds = 3600

    def first_served_s(self) -> tuple[float, float]:
        """How soon and how late after its submission a demand's first interval can end."""
        deciding = 1 - DECIDE_AT if self.admission is Trigger.INTERVAL else 0
        soonest_s = (deciding + self.offset + 1) * self.interval_s
        return soonest_s, soonest_s + self.interval_s


class Load(_Table):
    egi_pairs: _Share = 0.8
    junction_pairs: _Share = 0.1
    backbone_pairs: _Share = 0.1
    applications: _Values[str] | None = None
    scale: Annotated[float, Field(gt=0, le=1e6)] = 1
    """Multiplies every application's instances."""
    streams: bool = False
    """Makes a stream of every application that has no minsep, and does not say otherwise."""

    def applied_to(self, application: Application) -> Application:
        instances, stream = application.instances, application.stream
        if stream is None and (instances is None or (self.streams and not application.minsep_s)):
            stream = True
        instances = instances and max(round(instances * self.scale), 1)
        return application.model_copy(update={"instances": instances, "stream": stream})


class Failure(Table):
    component: str
    at_s: _Seconds
    duration_s: Annotated[float, Field(ge=1e-6, le=10 * YEAR_S)] | None = None
    """Without one, the component never returns."""


class RandomFailures(_Table):
    kinds: _Values[Annotated[Kind, Strict(False), AnyCase]] = Field(
        [Kind.EGI, Kind.JUNCTION, Kind.BACKBONE]
    )
    repair_s: Annotated[float, Field(ge=0.01, le=YEAR_S)] = 1800


class Sweep(_Table):
    seed: _Seed = 1
    seeds: Annotated[int, Field(ge=1, le=MAX_RUNS)] = 1
    service_error: _Values[Annotated[float, Field(ge=1e-12, le=0.5)]] = Field([1e-5])
    policy: _Values[Annotated[PolicyName, Strict(False), AnyCase]] = Field([PolicyName.PACKED])
    bonus: _Values[bool] = Field([True])
    failures_per_day: _Values[Annotated[float, Field(ge=0, le=1000)]] = Field([0.0])


class Scenario(_Table):
    network: RelativePath | None = None
    random_network: RandomNetwork = Field(default_factory=RandomNetwork)
    zero: Annotated[DateAndTime, AfterValidator(located)] | None = None
    """The date at which the warm-up begins, which places the network's maintenance."""
    warm_up_s: _Seconds = 2 * DAY_S
    duration_s: Annotated[float, Field(ge=0.2, le=10 * YEAR_S)] = 5 * DAY_S
    true_rate_factor: Annotated[float, Field(gt=0, le=1000)] = 1
    """What the links really deliver, over what the controller believes."""
    scheduling: Scheduling = Field(default_factory=Scheduling)
    load: Load = Field(default_factory=Load)
    application: dict[str, Application] = Field(default_factory=dict, max_length=1000)
    platform: dict[str, Platform] = Field(default_factory=PLATFORMS.copy, max_length=1000)
    failure: list[Failure] = Field(default_factory=list, max_length=100_000)
    random_failures: RandomFailures = Field(default_factory=RandomFailures)
    sweep: Sweep = Field(default_factory=Sweep)

    def applications(self) -> dict[str, Application]:
        """Those that `load` names; or else the scenario's own; or else the catalogue."""
        known = APPLICATIONS | self.application
        return {name: known[name] for name in self.load.applications or self.application or known}

    def longest_memory_s(self) -> float:
        """Of the platforms that an end node can have."""
        in_use = (each for each in self.platform.values() if each.weight or each.end_nodes)
        return max((each.memory_s for each in in_use), default=0)
