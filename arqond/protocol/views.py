"""What the daemon sends: the results of requests, and the demands that it pushes.

Codes are plain strings here, so that an older peer can read a newer daemon's.
"""

from pydantic import BaseModel, ConfigDict

from arqond.model.demand import Status
from arqond.model.network import Kind, Route
from arqond.model.reason import Offer
from arqond.protocol.tables import ShownAsTable

MAX_SPANS = 256
"""A list of pauses or of periods is cut off after this many."""


class View(BaseModel, ShownAsTable):
    model_config = ConfigDict(frozen=True, extra="ignore", from_attributes=True)


class Done(View):
    """The result of a request that has nothing to tell."""


class Welcome(View):
    node_id: int
    """Assigned at a name's first registration, and kept. 0 for an operator."""
    name: str
    components: tuple[str, ...]
    interval_us: int
    offset: int
    heartbeat_us: int
    dead_after_us: int
    max_message_bytes: int
    now_us: int
    features: tuple[str, ...] = ()


class HeartbeatReply(View):
    now_us: int
    ended: tuple[int, ...]
    """Demands that have ended but still have attempts in this peer's published schedules."""
    faults: dict[str, str]
    """Why, for each of the peer's components that the controller is not using."""


class CapabilitiesView(View):
    version: int
    routes: tuple[Route, ...]


class DirectoryView(View):
    end_nodes: tuple[str, ...]


class ReasonView(View):
    code: str
    message: str
    earliest_expiry_us: int | None = None
    bottleneck: str | None = None
    load: float | None = None
    offers: tuple[Offer, ...] = ()
    component: str | None = None
    full_from_us: int | None = None
    full_until_us: int | None = None
    earliest_start_us: int | None = None
    in_the_way: tuple[int, ...] = ()
    fits_as_stream: bool = False
    cause: str | None = None
    attempts_scheduled: int | None = None
    attempts_run: int | None = None
    packets_expected: float | None = None
    packets_reported: int | None = None


class AgreementView(View):
    revision: int
    path: tuple[str, ...]
    attempt_us: int
    setup_us: int
    success_probability: float
    attempts_per_interval: int
    first_interval: int
    last_interval: int
    instances: int
    service_error: float
    rate_hz: float
    fidelity: float
    served_intervals: int | None = None
    """None from a daemon without the calendar, which serves every interval."""
    pauses: tuple[tuple[int, int], ...] = ()
    """The first and last interval of each."""
    pauses_truncated: bool = False
    channels: tuple[int, ...] = ()
    """Its channel on each component of `path`."""
    packets_per_attempt: float | None = None
    """On average. Unless it is a stream, this is `success_probability`."""
    packet_rate_hz: float | None = None
    """The packets a second to expect over an interval in which it is served, without bonus."""
    peak_packet_rate_hz: float | None = None
    """A stream's packets a second while it generates. Bonus time can bring it close to this."""


class DisplacedView(View):
    """A demand that makes way for an urgent one, or for maintenance."""

    id: int
    source: str
    destination: str
    session: str
    outcome: str
    """`paused` or `resized` on its path, `moved` to another, or `cancelled`."""


class ChangeView(View):
    at_us: int
    status: Status
    revision: int | None
    reason: ReasonView | None


class EffortView(View):
    """The attempts that one end has reported. A program that restarts counts on from these."""

    attempts: int
    generation_us: int
    through_us: int


class DemandView(View):
    id: int
    sequence: int
    """Grows with every change of status or agreement; a lower one is out of date."""
    status: Status
    source: str
    destination: str
    pairs: int
    window_us: int
    min_fidelity: float
    minsep_us: int
    instances: int
    expiry_us: int
    start_us: int | None
    session: str
    metadata: dict[str, str]
    submitted_us: int
    packets: int
    """The lower of the two ends' counts."""
    reported: dict[str, int]
    agreement: AgreementView | None
    reason: ReasonView | None
    history: tuple[ChangeView, ...] = ()
    """Only in the result of `get_demand`."""
    displaced: tuple[DisplacedView, ...] = ()
    """Those that made way for it. Only an operator is told."""
    stream: bool = False
    share: float | None = None
    """A share has no count, and shows `UNCOUNTED` for its `instances`."""
    efforts: dict[str, EffortView] = {}
    beside: dict[str, str] = {}
    """By end, the program that runs it, unless the main one does."""


class DemandsView(View):
    demands: tuple[DemandView, ...]
    more: bool


class OutageView(View):
    from_us: int
    until_us: int | None
    """None while it lasts. A lost interval or a restart is known only by its moment."""
    component: str | None
    message: str


class RevisionView(View):
    """What came of one revision, in the intervals that have begun."""

    revision: int
    reason: str | None
    """The code of what led to it. The first has none."""
    path: tuple[str, ...]
    attempts_promised: int
    attempts_scheduled: int
    """With bonus attempts."""
    attempts_run: int | None
    """None if no end node has reported its attempts."""
    packets_expected: float
    """Of the attempts scheduled, at the rate that the revision was sized for."""
    packets_reported: int
    skipped: dict[str, int]
    """Attempts, by the component or end node that skipped them."""
    outages: tuple[OutageView, ...]


class ExplanationView(View):
    demand: DemandView
    sentences: tuple[str, ...]
    """What happened and why, with the forecast. They name no time of day."""
    cause: str | None
    """The code of the likeliest cause, if it missed or is in trouble."""
    revisions: tuple[RevisionView, ...]
    """The first row also has any revisions that are too old to be kept apart."""
    chance: float | None = None
    """That a live demand with a count finishes in time, if its bonus time stays as it is."""
    chance_without_bonus: float | None = None
    expected_finish_us: int | None = None
    """None if that is not before its expiry."""


class QuoteView(View):
    status: Status
    agreement: AgreementView | None
    reason: ReasonView | None
    displaced: tuple[DisplacedView, ...] = ()


class Period(View):
    from_us: int
    until_us: int


class RoomView(Period):
    free: float
    """The share of each interval that is left on the fullest component of the emptiest path."""
    bottleneck: str | None = None
    """That component, if anything is booked on it."""
    maintenance: str | None = None
    """Its name, if that is why nothing is free."""


class FreeView(View):
    room: tuple[RoomView, ...]
    """Without gaps, from the open interval or the period's start. It may be cut off."""
    truncated: bool
    windows: tuple[Period, ...] = ()
    """Each a start and an expiry."""
    reason: ReasonView | None = None
    """Why, if terms were given and there is no window."""


class BookingView(View):
    demand: int
    status: Status
    reason: str | None
    """The code of its latest change, such as `at_risk`."""
    source: str
    destination: str
    session: str
    group: str | None
    revision: int
    path: tuple[str, ...]
    share: float
    """Of each interval that it is served in, on each component of its path."""
    periods: tuple[Period, ...]
    """Those that overlap what was asked for, whole. Calibrations do not interrupt them."""
    truncated: bool


class MaintenanceView(View):
    name: str
    components: tuple[str, ...]
    start_us: int
    duration_us: int
    timezone: str
    repeat: str | None
    in_file: bool
    periods: tuple[Period, ...]
    """In a calendar, those that overlap it. In a list, the current or next one, if any."""
    truncated: bool = False


class CalibrationView(View):
    name: str
    components: tuple[str, ...]
    duration_us: int
    period_us: int | None
    """From one start to the next; None if it can never run."""
    share: float
    """Of its components' time, which demands cannot be promised."""
    fault: str | None
    """Why it is not run, now or at some later time."""


class CalendarView(View):
    bookings: tuple[BookingView, ...]
    more: bool
    maintenance: tuple[MaintenanceView, ...]
    calibrations: tuple[CalibrationView, ...]


class MaintenanceListView(View):
    maintenance: tuple[MaintenanceView, ...]


class MaintenanceAddedView(View):
    displaced: tuple[DisplacedView, ...]
    attempts_until_us: int | None
    """Set if schedules that are closed already reach into the maintenance, up to this time."""


class UsageRowView(View):
    name: str
    """Empty for the end nodes that are in no group."""
    demands: int
    """Accepted on those days."""
    packets: int
    promised_us: int
    bonus_us: int
    """A component's own time. For a node or a group, both are summed over EGIs and backbones."""


class UsageView(View):
    rows: tuple[UsageRowView, ...]
    kept_from_day: str
    """Totals of earlier days have been dropped."""


class MeasureView(View):
    drifted: bool


class NodeView(View):
    name: str
    kind: Kind
    peer: str
    node_id: int | None
    connected: bool
    fault: str | None
    """Why the controller is not using it; None when it is up."""
    drained: bool
    clock_offset_us: int | None
    load: float
    """The share of the open interval that the plan reserves."""
    rate_hz: float | None
    fidelity: float | None
    maintenance: str | None = None
    """The maintenance that it is in. It then has no `fault`, even if it is switched off."""
    channels: int = 1
    """In the network file."""
    channels_in_use: int = 1
    """1 if its peer lacks the feature `channels`. `load` is the mean over these."""
    features: tuple[str, ...] = ()
    """What its peer last registered with."""
    beside: tuple[str, ...] = ()
    """The programs that have joined beside an end node's main one."""


class NodesView(View):
    nodes: tuple[NodeView, ...]


class StatusView(View):
    now_us: int
    started_us: int
    interval_us: int
    policy: str
    admission: str
    current_interval: int
    open_interval: int
    published_intervals: int
    late_schedules: int
    unacknowledged_schedules: int
    """These three count from the daemon's start."""
    safe_downtime_us: int
    """How long the daemon could be down, from now, without any interval losing its schedule."""
    demands: dict[str, int]
    """How many in the ledger have each status."""
    components: int
    components_up: int
    drained: bool
    storage_ok: bool
    at_risk: int = 0
    """Bookings that would not hold as things stand."""
    in_maintenance: int = 0
    """Components. They are not among `components_up`."""
    calibration_faults: dict[str, str] = {}
    """Why, for each calibration that is not run, now or at some later time."""
    overloaded: bool = False
    """Whether quotes and new demands are being refused, so that the rest keeps going."""
    connection_fault: str | None = None
    """Why not every peer can connect."""
