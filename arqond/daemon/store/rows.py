"""The stored format, which is released.

A row type lists the fields that are stored, and is read into and written from an instance of its
model. A field with a default may be missing from older rows. Where a model's field has come to
differ from the row's, `read` and `write` translate, so that the format stays as it is.
"""

import sqlite3
import zlib
from operator import getitem
from typing import Any, ClassVar

import msgpack
import numpy as np
from pydantic import GetCoreSchemaHandler, TypeAdapter
from pydantic_core import CoreSchema, core_schema

from arqond.controller.saved import Progress
from arqond.daemon.store.columns import LEVEL, pack_columns, plain_columns, unpack_columns
from arqond.demands.record import Change, Record
from arqond.demands.yields.account import Account, Effort, Skip
from arqond.model.booking import Booking
from arqond.model.demand import Demand, Displaced, Status
from arqond.model.maintenance import Maintenance
from arqond.model.network import Backbone, Chain, Egi, EndNode, Junction, Network, Route
from arqond.model.reason import Code, Offer, Reason
from arqond.model.repeats import Cycle, Outage
from arqond.model.schedule import Schedule, Snapshot
from arqond.model.settings import PolicyName
from arqond.model.task import Agreement, Task, TaskKind
from arqond.network.registry import LinkDrift, PathDrift, Registration, Registry, YieldCap

Fields = dict[str, Any]
Names = tuple[str, ...]

DAMAGE = sqlite3.DatabaseError, zlib.error, ValueError, LookupError, TypeError
"""What the reading of a damaged row can raise."""


class Row:
    model: ClassVar[type]

    def __init_subclass__(cls, of: type) -> None:
        cls.model = of

    @classmethod
    def read(cls, fields: Fields) -> object:
        return cls.model(**fields)

    @classmethod
    def write(cls, value: Any) -> Fields:
        get = getitem if cls.model is dict else getattr
        return {name: get(value, name) for name in cls.__annotations__}

    @classmethod
    def __get_pydantic_core_schema__(cls, _: type, handler: GetCoreSchemaHandler) -> CoreSchema:
        fields = {
            name: core_schema.typed_dict_field(
                handler.generate_schema(annotation), required=not hasattr(cls, name)
            )
            for name, annotation in cls.__annotations__.items()
        }
        row = core_schema.typed_dict_schema(fields)
        write = core_schema.plain_serializer_function_ser_schema(cls.write, return_schema=row)
        return core_schema.no_info_after_validator_function(cls.read, row, serialization=write)


class DemandRow(Row, of=Demand):
    source: str
    destination: str
    pairs: int
    window_us: int
    min_fidelity: float
    minsep_us: int
    instances: int
    expiry_us: int
    start_us: int | None
    service_error: float | None
    session: str
    metadata: dict[str, str]
    capability_version: int | None
    preempt: bool = False
    stream: bool = False
    share: float | None = None
    beside: dict[str, str] | None = None


class ChainRow(Row, of=Chain):
    rates_hz: tuple[float, ...]
    memory_s: float | None
    swap_success: float
    delay_s: float
    rate_hz: float | None


class RouteRow(Row, of=Route):
    path: Names
    rate_hz: float
    fidelity: float
    setup_us: int
    chain: ChainRow | None = None


class MaintenanceRow(Row, of=Maintenance):
    components: Names
    start_us: int
    duration_us: int
    timezone: str
    repeat: str | None


class CycleRow(Row, of=Cycle):
    every: int
    phase: int
    length: int


class OutageRow(Row, of=Outage):
    maintenance: MaintenanceRow
    interval_us: int
    zero_us: int


class TaskRow(Row, of=Task):
    id: int
    path: Names
    attempt_us: int
    minsep_us: int
    allocation: int
    first_interval: int
    last_interval: int
    kind: TaskKind | None = None
    pauses: tuple[tuple[int, int], ...] = ()
    cycles: tuple[CycleRow, ...] = ()
    outages: tuple[OutageRow, ...] = ()
    runs: CycleRow | None = None
    channels: tuple[tuple[int, ...], ...] = ()
    every: int | None = None
    """Format 1 has this for `runs`, and a negative id for the kind of a calibration."""

    @classmethod
    def read(cls, fields: Fields) -> Task:
        if (every := fields.pop("every", None)) and fields["id"] < 0:
            fields |= {"kind": TaskKind.CALIBRATION, "runs": Cycle(every)}
        skips = *fields.pop("cycles", ()), *fields.pop("outages", ())
        return Task(**fields, skips=skips)

    @classmethod
    def write(cls, value: Task) -> Fields:
        derived = {
            "cycles": tuple(rule for rule in value.skips if isinstance(rule, Cycle)),
            "outages": tuple(rule for rule in value.skips if isinstance(rule, Outage)),
        }
        plain = [name for name in cls.__annotations__ if name not in (*derived, "every")]
        return {name: getattr(value, name) for name in plain} | derived


class AgreementRow(Row, of=Agreement):
    demand: DemandRow
    revision: int
    task: TaskRow
    route: RouteRow
    probability: float
    instances: int
    service_error: float
    mean_packets: float | None = None
    peak_packet_rate_hz: float | None = None
    steepness: float = 1.0


class OfferRow(Row, of=Offer):
    expiry_us: int
    instances: int
    share: float | None = None


class ReasonRow(Row, of=Reason):
    code: Code
    message: str
    earliest_expiry_us: int | None
    bottleneck: str | None
    load: float | None
    offers: tuple[OfferRow, ...]
    component: str | None = None
    full_from_us: int | None = None
    full_until_us: int | None = None
    earliest_start_us: int | None = None
    in_the_way: tuple[int, ...] = ()
    fits_as_stream: bool = False
    cause: Code | None = None
    attempts_scheduled: int | None = None
    attempts_run: int | None = None
    packets_expected: float | None = None
    packets_reported: int | None = None


class DisplacedRow(Row, of=Displaced):
    id: int
    source: str
    destination: str
    session: str
    outcome: str


class ChangeRow(Row, of=Change):
    at_us: int
    status: Status
    revision: int | None
    reason: ReasonRow | None


class EffortRow(Row, of=Effort):
    attempts: int
    generation_us: int
    through_us: int
    packets: int


class SkipRow(Row, of=Skip):
    attempts: int
    packets: float


class AccountRow(Row, of=Account):
    revision: int
    first_interval: int
    path: Names
    reason: Code | None
    promised: int
    scheduled: int
    owed: float
    expected: float
    most: float
    packets: int
    skipped: dict[str, SkipRow]


class RecordRow(Row, of=Record):
    id: int
    demand: DemandRow
    history: tuple[ChangeRow, ...]
    keys: dict[str, str]
    """The first key of each submitter."""
    more_keys: tuple[tuple[str, str], ...] = ()
    sequence: int
    agreement: AgreementRow | None
    reported: dict[str, int]
    acknowledged: dict[str, int]
    damage: ReasonRow | None
    original: DemandRow | None = None
    displaced: tuple[DisplacedRow, ...] = ()
    loss: ReasonRow | None = None
    efforts: dict[str, EffortRow] | None = None
    accounts: tuple[AccountRow, ...] = ()

    @classmethod
    def read(cls, fields: Fields) -> Record:
        keys = dict.fromkeys([*fields.pop("keys").items(), *fields.pop("more_keys", ())])
        return Record(keys=tuple(keys), broken=fields.pop("damage"), **fields)

    @classmethod
    def write(cls, value: Record) -> Fields:
        fields, first = dict(vars(value)), dict[str, str]()
        more = tuple(key for key in value.keys if first.setdefault(*key) != key[1])
        return {"damage": fields.pop("broken")} | fields | {"keys": first, "more_keys": more}


class TallyRow(Row, of=dict):
    """The fields of a live record that change in every interval. They override its own row's."""

    reported: dict[str, int]
    acknowledged: dict[str, int]
    efforts: dict[str, EffortRow]
    accounts: tuple[AccountRow, ...]


class ProgressRow(Row, of=Progress):
    interval_us: int
    last_id: int
    closed: int
    audited: int
    waiting: dict[int, Names]
    policy: PolicyName | None = None
    sealed: int = 0


class EgiRow(Row, of=Egi):
    hub: str
    rate_hz: float
    fidelity: float
    setup_us: int
    channels: int = 1
    delay_s: float = 0.0


class JunctionRow(Row, of=Junction):
    egis: Names
    swap_success: float
    channels: int = 1
    memory_s: float | None = None
    swap_fidelity: float = 1.0


class BackboneRow(Row, of=Backbone):
    junctions: Names
    rate_hz: float
    fidelity: float
    setup_us: int
    channels: int = 1
    delay_s: float = 0.0


class EndNodeRow(Row, of=EndNode):
    egis: Names
    setup_us: int
    discoverable: bool
    accept_from: Names | None
    channels: int = 1


class AddedRow(Row, of=Network):
    egis: dict[str, EgiRow]
    junctions: dict[str, JunctionRow]
    backbones: dict[str, BackboneRow]
    end_nodes: dict[str, EndNodeRow]


class RegistrationRow(Row, of=Registration):
    node_id: int
    boot: str | None
    discoverable: bool | None
    accept_from: Names | None
    features: Names = ()


class LinkDriftRow(Row, of=LinkDrift):
    declared: tuple[float, float]
    rate_hz: float
    fidelity: float


class PathDriftRow(Row, of=PathDrift):
    measured: RouteRow
    declared: RouteRow
    of_links: RouteRow


class YieldCapRow(Row, of=YieldCap):
    declared: RouteRow
    rate_hz: float
    since_us: int


class RegistryRow(Row, of=Registry):
    peers: dict[str, RegistrationRow]
    added: AddedRow
    up: frozenset[str]
    drained: frozenset[str]
    all_drained: bool
    link_drifts: dict[str, LinkDriftRow]
    path_drifts: tuple[PathDriftRow, ...]
    maintenance: dict[str, MaintenanceRow] | None = None
    yield_caps: tuple[YieldCapRow, ...] = ()
    programs: dict[str, RegistrationRow] | None = None


class HeadingRow(Row, of=dict):
    """What a stored schedule has beside its columns."""

    interval: int
    interval_us: int
    tasks: tuple[TaskRow, ...]
    agreements: dict[int, AgreementRow]
    calibrations: dict[int, str]
    run_lengths_us: dict[int, int] | None = None


PROGRESS, REGISTRY, REGISTRATION, RECORD, TALLY, _TASK, _HEADING = map(
    TypeAdapter[Any],
    (ProgressRow, RegistryRow, RegistrationRow, RecordRow, TallyRow, TaskRow, HeadingRow),
)
TALLIED = frozenset(TallyRow.__annotations__)


def booking_row(booking: Booking) -> tuple[bytes, bytes, bytes]:
    """Each later set of start times follows the interval from which on it holds."""
    later = [np.append(interval, starts_us) for interval, starts_us in booking.later]
    starts, moves = (np.asarray(each, "<i8").tobytes() for each in (booking.starts_us, later))
    return _TASK.dump_json(booking.task), starts, moves


def booking_from(task: bytes, starts: bytes, later: bytes) -> Booking:
    starts_us = np.frombuffer(starts, "<i8").copy()
    rows = np.frombuffer(later, "<i8").reshape(-1, len(starts_us) + 1)
    moves = tuple((int(row[0]), row[1:].copy()) for row in rows)
    return Booking(_TASK.validate_json(task), starts_us, moves)


def pack_schedule(schedule: Schedule, snapshot: Snapshot) -> bytes:
    """The whole schedule is several times smaller than its parts, which follow from it."""
    heading = _HEADING.dump_json(vars(snapshot) | {"tasks": schedule.tasks})
    fields = {"heading": zlib.compress(heading, LEVEL), "columns": pack_columns(schedule)}
    packed: bytes = msgpack.packb(fields)
    return packed


def unpack_schedule(packed: bytes) -> tuple[Schedule, Snapshot]:
    """The snapshot has what splitting needs, and no bookings."""
    fields = msgpack.unpackb(packed)
    columns, json = fields.get("columns"), fields["heading"]
    heading = _HEADING.validate_json(zlib.decompress(json) if columns else json)
    tasks, snapshot = heading.pop("tasks"), Snapshot(bookings=(), **heading)
    if columns:
        return unpack_columns(columns, snapshot, tasks), snapshot
    return plain_columns(fields, snapshot, tasks), snapshot
