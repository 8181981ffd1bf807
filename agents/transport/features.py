"""What a request needs of the daemon. An older one would ignore a field that it does not know."""

from agents.errors import Unsupported
from arqond.model.features import CALENDAR
from arqond.protocol import requests
from arqond.protocol.views import Welcome

_OF_THE_CALENDAR = (
    requests.Amend,
    requests.Free,
    requests.GetCalendar,
    requests.GetUsage,
    requests.AddMaintenance,
    requests.RemoveMaintenance,
    requests.ListMaintenance,
)


def check_supported(request: requests.Request, welcome: Welcome) -> None:
    if CALENDAR in welcome.features:
        return
    if isinstance(request, _OF_THE_CALENDAR):
        raise Unsupported(request.type, CALENDAR)
    if isinstance(request, requests.Submit | requests.Quote) and request.preempt:
        raise Unsupported("preempt", CALENDAR)
