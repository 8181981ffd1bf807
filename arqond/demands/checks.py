"""The checks of a demand's own values, and of a second submission against the first."""

from dataclasses import replace

from arqond.demands.record import Record
from arqond.model.demand import NO_EXPIRY, Demand
from arqond.model.reason import Code, Reason
from arqond.model.settings import Settings
from arqond.model.time import DAY_US, SECOND_US, TEN_YEARS_US, to_seconds, utc_text

MAX_PAIRS = 100
MAX_INSTANCES = 10**9
MAX_STREAM_INSTANCES = 10**15
MAX_LIFETIME_US = TEN_YEARS_US
MAX_SLACK_US = 300 * SECOND_US


def with_expiry(demand: Demand, submitted_us: int) -> Demand:
    """One that names no expiry has the latest that is allowed."""
    if demand.expiry_us != NO_EXPIRY:
        return demand
    return replace(demand, expiry_us=submitted_us + MAX_LIFETIME_US)


def is_endless(record: Record) -> bool:
    """Whether its expiry is the one that `with_expiry` gives."""
    return record.demand.expiry_us == record.submitted_us + MAX_LIFETIME_US


def check_values(demand: Demand, settings: Settings, now_us: int) -> Reason | None:
    """An expiry that is too soon is found in sizing, which can say what would do."""
    errors = settings.min_service_error, settings.max_service_error
    count = demand.instances if demand.share is None else None
    most = MAX_STREAM_INSTANCES if demand.stream else MAX_INSTANCES
    ranges: list[tuple[Code, str, float | None, float, float]] = [
        (Code.BAD_PAIRS, "pairs", demand.pairs, 1, MAX_PAIRS),
        (Code.BAD_WINDOW, "window_us", demand.window_us, 1, DAY_US),
        (Code.BAD_FIDELITY, "min_fidelity", demand.min_fidelity, 0, 1),
        (Code.BAD_MINSEP, "minsep_us", demand.minsep_us, 0, DAY_US),
        (Code.BAD_INSTANCES, "instances", count, 1, most),
        (Code.BAD_SHARE, "share", demand.share, 0, 1),
        (Code.BAD_SERVICE_ERROR, "service_error", demand.service_error, *errors),
    ]
    for code, name, value, low, high in ranges:
        if value is not None and not low <= value <= high:
            message = f"{name} is {value}; it must be from {low:,} to {high:,}"
            if code is Code.BAD_INSTANCES and high < value <= MAX_STREAM_INSTANCES:
                message += f". A stream (stream = true) may have up to {MAX_STREAM_INSTANCES:,}"
            return Reason(code, message)
    horizon_us = settings.reservation_horizon_us
    if demand.start_us is not None and demand.start_us > now_us + horizon_us:
        days = horizon_us / DAY_US
        limit = f"{days:g} days" if days >= 2 else f"{to_seconds(horizon_us):g} s"
        return Reason(Code.START_TOO_LATE, f"a demand may start at most {limit} ahead")
    if demand.start_us is not None and demand.start_us >= demand.expiry_us > now_us:
        start, expiry = (
            utc_text(settings.zero_us + us) for us in (demand.start_us, demand.expiry_us)
        )
        return Reason(
            Code.START_TOO_LATE, f"the start, {start}, is not before the expiry, {expiry}"
        )
    if demand.expiry_us > now_us + MAX_LIFETIME_US:
        return Reason(Code.EXPIRY_TOO_LATE, "the expiry may be at most ten years ahead")
    return None


def why_not_covered(
    first: Record, second: Demand, settings: Settings, now_us: int, is_repeat: bool = False
) -> str | None:
    """Why the promise of a session's first demand would not answer a second submission.

    A repeat of a second submission gets no less slack than that did.
    """
    demand, terms = first.demand, ("pairs", "window_us", "min_fidelity", "minsep_us", "instances")
    if (set(demand.ends), demand.session) != (set(second.ends), second.session):
        return "is for other end nodes or another session"
    if any(getattr(demand, term) != getattr(second, term) for term in terms):
        return "differs in its count, pairs, window, fidelity or gap between attempts"
    if (demand.stream, demand.share) != (second.stream, second.share):
        kind = "is a stream" if demand.stream else "is not a stream"
        return kind if demand.share is None else f"has a share of {demand.share:g}"
    if fault := check_values(second, settings, now_us):
        return f"the new terms are not valid: {fault.message}"
    # The two ends submit at different moments, and each reckons its times by itself.
    window_us = second.expiry_us - max(
        second.start_us or 0, first.submitted_us if is_repeat else now_us
    )
    slack_us = max(settings.interval_us, min(window_us // 10, MAX_SLACK_US))
    if (early_us := (second.start_us or 0) - max(demand.start_us or 0, now_us)) > slack_us:
        return f"starts {to_seconds(early_us):,.1f} s before the start that is now asked for"
    if (late_us := demand.expiry_us - second.expiry_us) > slack_us:
        return f"expires {to_seconds(late_us):,.1f} s after the expiry that is now asked for"
    error = (first.agreement or demand).service_error or settings.service_error
    differs = demand.share is None and second.service_error != demand.service_error
    if differs and error > (second.service_error or settings.service_error):
        return f"allows a larger chance of a miss (service error {error:g})"
    return None
