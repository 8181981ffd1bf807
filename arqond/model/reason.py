"""Why a request was refused, or a demand or its agreement changed."""

from dataclasses import dataclass
from enum import StrEnum


class Code(StrEnum):
    # A request is refused.
    MALFORMED = "malformed"
    TOO_LARGE = "too_large"
    UNSUPPORTED_VERSION = "unsupported_version"
    UNKNOWN_TYPE = "unknown_type"
    NOT_REGISTERED = "not_registered"
    REPLACED = "replaced"
    FORBIDDEN = "forbidden"
    UNKNOWN_COMPONENT = "unknown_component"
    BAD_DECLARATION = "bad_declaration"
    UNKNOWN_DEMAND = "unknown_demand"
    UNKNOWN_MAINTENANCE = "unknown_maintenance"
    BAD_MAINTENANCE = "bad_maintenance"
    CANNOT_AMEND = "cannot_amend"
    NO_SCHEDULE = "no_schedule"
    KEY_CONFLICT = "key_conflict"
    SESSION_CONFLICT = "session_conflict"
    RATE_LIMITED = "rate_limited"
    TOO_MANY_DEMANDS = "too_many_demands"
    TOO_MANY_PROGRAMS = "too_many_programs"
    QUEUE_FULL = "queue_full"
    STORAGE_FAILED = "storage_failed"
    INTERNAL_ERROR = "internal_error"
    # A demand fails registration.
    STALE_CAPABILITIES = "stale_capabilities"
    UNKNOWN_END_NODE = "unknown_end_node"
    END_NODE_UNAVAILABLE = "end_node_unavailable"
    SAME_END_NODE = "same_end_node"
    PEER_REFUSES = "peer_refuses"
    PEER_LACKS_FEATURE = "peer_lacks_feature"
    NO_PATH = "no_path"
    BAD_PAIRS = "bad_pairs"
    BAD_WINDOW = "bad_window"
    BAD_FIDELITY = "bad_fidelity"
    BAD_MINSEP = "bad_minsep"
    BAD_INSTANCES = "bad_instances"
    BAD_SHARE = "bad_share"
    BAD_SERVICE_ERROR = "bad_service_error"
    START_TOO_LATE = "start_too_late"
    EXPIRY_TOO_SOON = "expiry_too_soon"
    EXPIRY_TOO_LATE = "expiry_too_late"
    FIDELITY_UNREACHABLE = "fidelity_unreachable"
    RATE_TOO_LOW = "rate_too_low"
    ATTEMPT_TOO_LONG = "attempt_too_long"
    # Admission rejects a demand.
    NO_CAPACITY = "no_capacity"
    SHARE_EXCEEDED = "share_exceeded"
    MAINTENANCE = "maintenance"
    DRAINED = "drained"
    # The network changes or ends an agreement.
    COMPONENT_DOWN = "component_down"
    COMPONENT_RETURNED = "component_returned"
    CAPABILITIES_CHANGED = "capabilities_changed"
    INTERVAL_LOST = "interval_lost"
    LOW_YIELD = "low_yield"
    ATTEMPTS_SKIPPED = "attempts_skipped"
    GRACE_EXPIRED = "grace_expired"
    CANNOT_RESIZE = "cannot_resize"
    BREACHED = "breached"
    PROMISE_RESTORED = "promise_restored"
    AT_RISK = "at_risk"
    # A person changes an agreement. So does new maintenance.
    AMENDED = "amended"
    PREEMPTED = "preempted"
    # A demand expires although nothing was seen to go wrong.
    UNREPORTED = "unreported"
    BAD_LUCK = "bad_luck"


_OUTCOMES = (Code.AT_RISK, Code.GRACE_EXPIRED, Code.CANNOT_RESIZE)


@dataclass(frozen=True)
class Offer:
    """Terms on which a rejected demand would be accepted now."""

    expiry_us: int
    instances: int
    share: float | None = None


@dataclass(frozen=True)
class Reason:
    code: Code
    message: str
    earliest_expiry_us: int | None = None
    bottleneck: str | None = None
    load: float | None = None
    """The share of the bottleneck's interval that is already reserved."""
    offers: tuple[Offer, ...] = ()
    component: str | None = None
    """The component at fault, if one is."""
    full_from_us: int | None = None
    full_until_us: int | None = None
    """When the bottleneck has that load, within the demand's window."""
    earliest_start_us: int | None = None
    """A later window of the same length would be accepted, from this to `earliest_expiry_us`."""
    in_the_way: tuple[int, ...] = ()
    """The demands that hold the most of the bottleneck then. Only an operator is told."""
    fits_as_stream: bool = False
    """Whether the same demand would be accepted now as a stream."""
    cause: Code | None = None
    """What led to an outcome such as `breached`."""
    attempts_scheduled: int | None = None
    attempts_run: int | None = None
    packets_expected: float | None = None
    packets_reported: int | None = None
    """An expiry has these four, but for attempts that no end node reported.

    A breach that leaves its count out of reach has the last two.
    """

    def leading_to(self, code: Code, consequence: str) -> "Reason":
        if self.code is Code.PEER_LACKS_FEATURE and code in _OUTCOMES:
            code = self.code  # The remedy is at the end node, so this must not be lost.
        message = f"{self.message}, and {consequence}"
        return Reason(code, message, component=self.component, cause=self.cause or self.code)


class Refusal(Exception):
    """A request that the controller turns down, having changed nothing."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message
