"""The clock, and times as people write them."""

from agents.units.clock import Clock, moment_text, to_datetime, to_local, wall_clock_us
from agents.units.durations import Duration, duration_us
from agents.units.moments import Moment, moment_us

__all__ = [
    "Clock",
    "Duration",
    "Moment",
    "duration_us",
    "moment_text",
    "moment_us",
    "to_datetime",
    "to_local",
    "wall_clock_us",
]
