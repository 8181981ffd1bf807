"""What a program says that it understands, and what its requests need of the daemon.

An older daemon would ignore a field that it does not know.
"""

from collections.abc import Iterable, Iterator

from agents.errors import BadArgument, Unsupported
from arqond.model.features import CALENDAR, CHANNELS, STREAM, WAITING, YIELD
from arqond.protocol import requests
from arqond.protocol.views import Welcome

_OF_A_PROGRAM = (STREAM, CHANNELS)
_OF_THE_CALENDAR = (
    requests.Amend,
    requests.Free,
    requests.GetCalendar,
    requests.GetUsage,
    requests.AddMaintenance,
    requests.RemoveMaintenance,
    requests.ListMaintenance,
)
_OF_WAITING = {
    "memory_s": (("junction",), None),
    "swap_fidelity": (("junction",), 1),
    "delay_s": (("egi", "backbone"), 0),
}
"""The kinds that have each key, and the value that an older daemon assumes."""


def feature_names(given: Iterable[str]) -> tuple[str, ...]:
    """A bare string is one name. The daemon would ignore a misspelt one, so it is refused here."""
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    for name in names:
        if name not in _OF_A_PROGRAM:
            known = " and ".join(map(repr, _OF_A_PROGRAM))
            raise BadArgument(f"features: {name!r:.100} is not a feature; there are {known}")
    return tuple(name for name in _OF_A_PROGRAM if name in names)


def check_declared(registration: requests.Register) -> None:
    """The daemon would ignore a key on a kind that lacks it, so that is refused here."""
    for each in registration.declare:
        for key, (kinds, _) in _OF_WAITING.items():
            if getattr(each, key) is not None and each.kind not in kinds:
                raise BadArgument(
                    f"declare: {key} is a key of the kind {' or '.join(kinds)},"
                    f" and not of the {each.kind} {each.name}"
                )


def check_supported(request: requests.Request, welcome: Welcome) -> None:
    for what, feature in _needs(request):
        if feature not in welcome.features:
            raise Unsupported(what, feature)


def _needs(request: requests.Request) -> Iterator[tuple[str, str]]:
    if isinstance(request, _OF_THE_CALENDAR):
        yield request.type, CALENDAR
    if isinstance(request, requests.Submit | requests.Quote) and request.preempt:
        yield "preempt", CALENDAR
    match request:
        case requests.Submit() | requests.Quote() | requests.Free() if request.demand is not None:
            if request.demand.share is not None:
                yield "share", STREAM
            if request.demand.stream:
                yield "stream", STREAM
        case requests.Amend() if request.share is not None:
            yield "share", STREAM
        case requests.Explain():
            yield "explain", YIELD
        case requests.Report() if request.attempts is not None:
            yield "attempts", YIELD
        case requests.Register():
            for each in request.declare:
                if (each.channels or 1) > 1:
                    yield "channels", CHANNELS
                for key, (_, assumed) in _OF_WAITING.items():
                    if getattr(each, key) not in (None, assumed):
                        yield key, WAITING
