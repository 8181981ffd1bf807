"""The checks of a demand's own values. Each has its own code."""

from arqond.model.demand import Demand
from arqond.model.reason import Code, Reason
from arqond.model.settings import Settings
from arqond.model.time import DAY_US, to_seconds

MAX_PAIRS = 100
MAX_INSTANCES = 10**9
MAX_LIFETIME_US = 3653 * DAY_US


def check_values(demand: Demand, settings: Settings, now_us: int) -> Reason | None:
    """An expiry that is too soon is found in sizing, which can say what would do."""
    errors = settings.min_service_error, settings.max_service_error
    ranges: list[tuple[Code, str, float | None, float, float]] = [
        (Code.BAD_PAIRS, "pairs", demand.pairs, 1, MAX_PAIRS),
        (Code.BAD_WINDOW, "window_us", demand.window_us, 1, DAY_US),
        (Code.BAD_FIDELITY, "min_fidelity", demand.min_fidelity, 0, 1),
        (Code.BAD_MINSEP, "minsep_us", demand.minsep_us, 0, DAY_US),
        (Code.BAD_INSTANCES, "instances", demand.instances, 1, MAX_INSTANCES),
        (Code.BAD_SERVICE_ERROR, "service_error", demand.service_error, *errors),
    ]
    for code, name, value, low, high in ranges:
        if value is not None and not low <= value <= high:
            return Reason(code, f"{name} is {value}; it must be from {low:,} to {high:,}")
    horizon_us = settings.reservation_horizon_us
    if demand.start_us is not None and demand.start_us > now_us + horizon_us:
        message = f"a demand may start at most {to_seconds(horizon_us):g} s ahead"
        return Reason(Code.START_TOO_LATE, message)
    if demand.expiry_us > now_us + MAX_LIFETIME_US:
        return Reason(Code.EXPIRY_TOO_LATE, "the expiry may be at most ten years ahead")
    return None


def same_packets(first: Demand, second: Demand) -> bool:
    """Whether two submissions for one session agree. Each end reckons its expiry by itself."""
    return all(
        getattr(first, term) == getattr(second, term)
        for term in ("pairs", "window_us", "min_fidelity", "minsep_us", "instances", "session")
    ) and set(first.ends) == set(second.ends)
