"""What runs beside a device: the client of an end node, and the agent of any other component."""

from agents.client.demand import Demand
from agents.client.end_node import EndNode
from agents.client.opening import connect
from agents.device.agent import ComponentAgent
from agents.device.driver import Driver, Host
from agents.display.tables import table
from agents.errors import (
    ArqonError,
    BadArgument,
    Busy,
    Closed,
    Forbidden,
    KeyRefused,
    NotAccepted,
    Refused,
    Replaced,
    Unreachable,
    Unsupported,
)
from agents.timetable import Attempt, attempts_of
from agents.units import to_datetime
from arqond.model.demand import UNCOUNTED
from arqond.model.schedule import ComponentSchedule
from arqond.protocol.requests import Declaration, Terms

__all__ = [
    "UNCOUNTED",
    "ArqonError",
    "Attempt",
    "BadArgument",
    "Busy",
    "Closed",
    "ComponentAgent",
    "ComponentSchedule",
    "Declaration",
    "Demand",
    "Driver",
    "EndNode",
    "Forbidden",
    "Host",
    "KeyRefused",
    "NotAccepted",
    "Refused",
    "Replaced",
    "Terms",
    "Unreachable",
    "Unsupported",
    "attempts_of",
    "connect",
    "table",
    "to_datetime",
]
