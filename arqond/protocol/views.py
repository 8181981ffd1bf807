"""What the daemon sends: the results of requests, and the demands that it pushes.

Codes are plain strings here, so that an older peer can read a newer daemon's.
"""

from pydantic import BaseModel, ConfigDict

from arqond.model.demand import Status
from arqond.model.network import Kind, Route
from arqond.model.reason import Offer


class View(BaseModel):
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


class ChangeView(View):
    at_us: int
    status: Status
    revision: int | None
    reason: ReasonView | None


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


class DemandsView(View):
    demands: tuple[DemandView, ...]
    more: bool


class QuoteView(View):
    status: Status
    agreement: AgreementView | None
    reason: ReasonView | None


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
