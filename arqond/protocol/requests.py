"""What peers send. Each request has an id and gets exactly one reply."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, Strict, StringConstraints, model_validator

from arqond.model.channels import MAX_CHANNELS
from arqond.model.demand import NO_EXPIRY, UNCOUNTED, Demand
from arqond.model.usage import Account

MAX_PROGRAM_NAME = 64
MAX_SKIPPED = 128
"""In one heartbeat."""

Role = Literal["end_node", "component", "operator"]

# SQLite overflows at 2^63, and times get added to one another.
Integer = Annotated[int, Field(ge=-(2**60), le=2**60)]
Count = Annotated[int, Field(ge=0, le=2**60)]
Name = Annotated[str, StringConstraints(min_length=1, max_length=128)]
Text = Annotated[str, StringConstraints(max_length=256)]
Names = Annotated[tuple[Name, ...], Strict(False), Field(max_length=1024)]
Day = Annotated[str, StringConstraints(pattern=r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$")]
Share = Annotated[float, Field(ge=0, le=1)]


class Strictly(BaseModel):
    # Strict mode alone lets NaN and infinity through.
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True, extra="ignore")


class Request(Strictly):
    type: ClassVar[str]


class Declaration(Strictly):
    """A component that the network file lacks, with the fields that the file would give."""

    kind: Literal["end_node", "egi", "junction", "backbone"]
    name: Name
    egis: Names = ()
    junctions: Names = ()
    rate_hz: Annotated[float, Field(gt=0, le=1e9)] | None = None
    fidelity: Annotated[float, Field(ge=0.25, le=1)] | None = None
    swap_success: Annotated[float, Field(gt=0, le=1)] | None = None
    setup_us: Annotated[int, Field(ge=0, le=86_400_000_000)] = 0
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] | None = None
    memory_s: Annotated[float, Field(ge=1e-12, le=1e9)] | None = None
    swap_fidelity: Annotated[float, Field(ge=0.25, le=1)] | None = None
    delay_s: Annotated[float, Field(ge=0, le=86_400)] | None = None


class Register(Request):
    type = "register"
    name: Name
    role: Role
    boot: Text | None = None
    """The same for as long as the peer keeps its schedules; a new value says that it lost them."""
    discoverable: bool | None = None
    accept_from: Names | None = None
    declare: Annotated[tuple[Declaration, ...], Strict(False), Field(max_length=64)] = ()
    features: Names = ()


class Join(Register):
    """Registers a program beside an end node's main one.

    It has a type of its own because an older daemon would ignore a new field, and so would evict
    the main program.
    """

    type = "join"
    role: Literal["end_node"] = "end_node"
    program: Annotated[str, StringConstraints(min_length=1, max_length=MAX_PROGRAM_NAME)]

    @model_validator(mode="after")
    def _leave_the_node_as_it_is(self) -> Self:
        if self.discoverable is not None or self.accept_from is not None or self.declare:
            raise ValueError("only the main program sets discoverable, accept_from and declare")
        return self


class Leave(Request):
    """A program that joined is going, and need not be waited for."""

    type = "leave"


class Skipped(Strictly):
    """All that a component has skipped of one demand in one interval, so a repeat does no harm."""

    component: Name
    demand: Count
    interval: Count
    attempts: Count
    generation_us: Count
    """Their lengths without set-up, and the late start of any attempt of a stream."""


class Heartbeat(Request):
    type = "heartbeat"
    clock_us: Integer | None = None
    echo_us: Integer | None = None
    echo_clock_us: Integer | None = None
    """The `now_us` of the latest reply, and the peer's clock when that came."""
    not_ready: Annotated[dict[Name, Text], Field(max_length=256)] = {}
    """Why, for each of the peer's components that is alive but cannot work."""
    skipped: Annotated[tuple[Skipped, ...], Strict(False), Field(max_length=MAX_SKIPPED)] = ()
    through_us: Count | None = None
    """Every attempt that ended by then was run, or has been named as skipped. Left out, now."""


class Capabilities(Request):
    type = "capabilities"
    destination: Name
    source: Name | None = None


class Directory(Request):
    type = "directory"


class Terms(Strictly):
    """A demand on the wire. Values are judged at registration, each with its own code."""

    destination: Name
    pairs: Integer
    window_us: Integer
    min_fidelity: float
    minsep_us: Integer
    instances: Integer | None = None
    """Only a share has none."""
    expiry_us: Integer | None = None
    """Only a share of 0 may have none."""
    source: Name | None = None
    """Only an operator needs to name it."""
    start_us: Integer | None = None
    service_error: float | None = None
    session: Text = ""
    metadata: Annotated[dict[Name, Text], Field(max_length=16)] = {}
    capability_version: Count | None = None
    stream: bool | None = None
    share: float | None = None
    """A share is a stream, so it need not say so."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.share is None and self.instances is None:
            raise ValueError("give instances, or else a share")
        if self.share is not None and self.instances not in (None, UNCOUNTED):
            raise ValueError("give instances or a share, not both")
        if self.share is not None and self.stream is False:
            raise ValueError("a share is always a stream, so stream cannot be false")
        if self.expiry_us is None and self.share != 0:
            raise ValueError("give expiry_us; only a share of 0 may go without")
        return self

    def demand_from(self, source: str, preempt: bool = False, program: str | None = None) -> Demand:
        settled: dict[str, Any] = {
            "source": source,
            "beside": {} if program is None else {source: program},
            "instances": UNCOUNTED if self.instances is None else self.instances,
            "expiry_us": NO_EXPIRY if self.expiry_us is None else self.expiry_us,
            "stream": bool(self.stream) or self.share is not None,
        }
        return Demand(**dict(self) | settled, preempt=preempt)


class Submit(Request):
    type = "submit"
    key: Name
    demand: Terms
    preempt: bool | None = None
    """Whether other demands must make way. Only an operator may ask that."""


class Quote(Request):
    type = "quote"
    demand: Terms
    preempt: bool | None = None


class Amend(Request):
    """Answered, once it is decided, with the demand or with an error that has a `reason`."""

    type = "amend"
    demand: Count
    instances: Integer | None = None
    """The new total."""
    start_us: Integer | None = None
    expiry_us: Integer | None = None
    share: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_terms(cls, fields: dict[str, object]) -> dict[str, object]:
        """Unknown fields are ignored, but whoever sends one of these expects it to change."""
        if fixed := fields.keys() & Terms.model_fields.keys() - cls.model_fields.keys():
            raise ValueError(f"{min(fixed)} cannot be amended; submit a new demand")
        return fields


class Free(Request):
    """When the pair's path has room and, given terms, the earliest windows that would be accepted.

    A window is as long as that of the terms, and starts within the period.
    """

    type = "free"
    destination: Name
    source: Name | None = None
    from_us: Count
    until_us: Count
    demand: Terms | None = None


class Report(Request):
    type = "report"
    demand: Count
    packets: Count
    """Cumulative, so a repeat or a loss does no harm."""
    attempts: Count | None = None
    """All that this end has really run."""
    generation_us: Count | None = None
    """How long they generated, without set-up."""
    through_us: Count | None = None
    """With this, all three counts are of the attempts that ended by then, and of no others."""


class Terminate(Request):
    type = "terminate"
    demand: Count


class GetDemand(Request):
    type = "get_demand"
    demand: Count


class Explain(Request):
    type = "explain"
    demand: Count


class ListDemands(Request):
    type = "list_demands"
    include_ended: bool = False
    after: Count = 0
    limit: Annotated[int, Field(ge=1, le=200)] = 200


class AckDemand(Request):
    type = "ack_demand"
    demand: Count
    sequence: Count


class GetSchedule(Request):
    type = "get_schedule"
    component: Name
    interval: Count | None = None
    """The current interval if left out."""


class AckSchedule(Request):
    type = "ack_schedule"
    component: Name
    interval: Count


class Measure(Request):
    """Evidence on one link (`component`) or one whole `path`: a rate, a fidelity or both."""

    type = "measure"
    component: Name | None = None
    path: Names | None = None
    pairs: Annotated[int, Field(ge=0, le=10**15)] = 0
    duration_us: Count = 0
    """The generation time, without set-up, in which the pairs were counted."""
    fidelity: Share | None = None
    fidelity_samples: Annotated[int, Field(ge=0, le=10**15)] = 0


class GetStatus(Request):
    type = "status"


class ListNodes(Request):
    type = "nodes"


class Drain(Request):
    type = "drain"
    component: Name | None = None
    """A component or a hub; the whole network if left out."""


class Restore(Request):
    type = "restore"
    component: Name | None = None


class GetCalendar(Request):
    type = "calendar"
    component: Name | None = None
    """A component or a hub; the whole network if left out."""
    from_us: Count
    until_us: Count
    after: Count = 0
    """Bookings come in pages, by demand id. Only the first page has the rest."""
    limit: Annotated[int, Field(ge=1, le=200)] = 200


class AddMaintenance(Request):
    """Answered once the demands in its way have been revised."""

    type = "add_maintenance"
    name: Name
    components: Names
    start_us: Count
    duration_us: Count
    timezone: Name = "UTC"
    repeat: Text | None = None
    preview: bool = False
    """Changes nothing, and tells who would be hit."""


class RemoveMaintenance(Request):
    type = "remove_maintenance"
    name: Name


class ListMaintenance(Request):
    type = "list_maintenance"


class GetUsage(Request):
    """Days are those of the daemon's host, and both are included."""

    type = "usage"
    first_day: Day
    last_day: Day
    by: Annotated[Account, Strict(False)]


Waiting = Quote | Amend | Free | AddMaintenance
"""The reply to these may wait for admission."""

REQUESTS = {request.type: request for request in Request.__subclasses__()} | {Join.type: Join}
