"""Time is integer microseconds; interval k is [k*T, (k+1)*T) from the Unix epoch."""

SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US


def to_us(seconds: float) -> int:
    return round(seconds * SECOND_US)


def to_seconds(microseconds: int) -> float:
    return microseconds / SECOND_US


def first_whole_interval(start_us: int, interval_us: int) -> int:
    """The first interval that begins at or after `start_us`."""
    return -(-start_us // interval_us)


def last_whole_interval(expiry_us: int, interval_us: int) -> int:
    """The last interval that ends by `expiry_us`."""
    return expiry_us // interval_us - 1
