"""The operator's choices, as the core sees them."""

from dataclasses import dataclass
from enum import StrEnum

from arqond.model.time import DAY_US, SECOND_US

DECIDE_AT = 0.75
"""With admission by interval, the buffer is decided this far in, in time for the next close."""


class PolicyName(StrEnum):
    """What files and flags call each of `arqond.policies.POLICIES`."""

    PACKED = "packed"
    DIRECT = "direct"


class Trigger(StrEnum):
    """When demands are admitted: as they arrive, or once an interval."""

    IMMEDIATE = "immediate"
    INTERVAL = "interval"


@dataclass(frozen=True)
class Settings:
    """The defaults suit a virtual clock: no rate margin, and no limit on one end node."""

    interval_us: int
    offset: int = 2
    policy: PolicyName = PolicyName.PACKED
    admission: Trigger = Trigger.IMMEDIATE
    bonus: bool = True
    max_attempts: int = 500_000
    """The bonus phase stops when a schedule has this many attempts."""
    rate_margin: float = 0.0
    yield_test: bool = True
    """Whether a path's rate is lowered when its attempts yield too few packets."""
    service_error: float = 1e-5
    min_service_error: float = 1e-12
    max_service_error: float = 0.5
    reservation_horizon_us: int = 90 * DAY_US
    counter_offers: bool = True
    suspension_grace_us: int = 3600 * SECOND_US
    hold_down_us: int = 0
    report_grace_us: int = 0
    """How long after its expiry a demand waits for its last reports."""
    allow_new_components: bool = False
    keep_ended_us: int = DAY_US
    max_ended: int = 100_000
    max_live_per_node: int = 1_000_000
    max_waiting_per_node: int = 1_000_000
    max_waiting: int = 1_000_000
    max_share: float = 1.0
    """The share of an internal resource that one end node's demands may reserve."""
    keep_usage_days: int = 0
    """With none, usage is not counted."""
    zero_us: int = 0
    """The date of time zero, from the Unix epoch. Only a virtual clock has another."""
