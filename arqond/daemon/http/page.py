"""The live page's routes. The loop only hands out copies; the answers are made on other threads."""

import json
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from http import HTTPStatus
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeVar
from urllib.parse import parse_qsl
from weakref import WeakKeyDictionary

from arqond.controller.view import View
from arqond.controller.yields.explanation import Explanation
from arqond.daemon import clock
from arqond.daemon.http.kept import Kept, Unavailable
from arqond.daemon.http.query import Query, malformed
from arqond.daemon.http.server import Handler, Response
from arqond.gateway.load import Load
from arqond.model.network import Network
from arqond.model.reason import Code, Refusal
from arqond.model.schedule import Schedule
from arqond.model.time import DAY_US
from arqond.model.zones import END_US, LAST_YEAR
from arqond.page.calendar import Days
from arqond.page.components import component_view
from arqond.page.demands import story_view
from arqond.page.document import document
from arqond.page.listing import Listing, Search
from arqond.page.standing import Standing
from arqond.page.views import Json, encode_columns, network_view, state_view
from arqond.wording import quoted

T = TypeVar("T")

MOST_WORDS = 12
MOST_ROWS = 50
MOST_DAYS = 32
_JSON = "application/json"
_STATUSES = {
    Code.MALFORMED: HTTPStatus.BAD_REQUEST,
    Code.UNKNOWN_DEMAND: HTTPStatus.NOT_FOUND,
    Code.UNKNOWN_COMPONENT: HTTPStatus.NOT_FOUND,
    Code.NO_SCHEDULE: HTTPStatus.NOT_FOUND,
}


class OnLoop(Protocol):
    def __call__(self, work: Callable[[], T], /) -> T: ...


class _Moment(NamedTuple):
    listing: Listing
    state: bytes
    network: bytes


class LivePage:
    def __init__(
        self, view: View, on_loop: OnLoop, load: Callable[[], Load], search: Search
    ) -> None:
        self._view, self._call, self._load, self._search = view, on_loop, load, search
        self._document = document()
        self._moments = Kept[_Moment](0.1, 2)
        self._network: Network | None = None
        self._network_json = b""
        self._network_since_us = 0
        self._encoding = threading.Lock()
        self._columns: WeakKeyDictionary[Schedule, bytes] = WeakKeyDictionary()

    def routes(self) -> dict[str, Handler]:
        handlers: dict[str, Handler] = {
            "/": self._get_document,
            "/page/state": self._get_state,
            "/page/network": lambda _: Response(self._moment().network, content_type=_JSON),
            "/page/schedule": self._get_schedule,
            "/page/demands": _kept(self._demands),
            "/page/demand": _kept(self._demand),
            "/page/component": _kept(self._component),
            "/page/calendar": _kept(self._calendar),
        }
        return {path: partial(_answer, handler) for path, handler in handlers.items()}

    def _get_document(self, _: str) -> Response:
        headers = {"Content-Security-Policy": f"{self._document.policy}; frame-ancestors 'none'"}
        return Response(self._document.html, HTTPStatus.OK, "text/html; charset=utf-8", headers)

    def _get_state(self, _: str) -> Response:
        state = self._moment().state
        return Response(state, HTTPStatus.OK, _JSON, {"Now-Us": str(clock.now().wall_us)})

    def _get_schedule(self, text: str) -> Response:
        published = {str(k): each for k, each in self._moment().listing.overview.published.items()}
        if not (result := published.get(dict(parse_qsl(text)).get("interval", ""))):
            raise Refusal(Code.NO_SCHEDULE, "no schedule is held for that interval")
        with self._encoding:
            if (schedule := result.schedule) not in self._columns:
                self._columns[schedule] = encode_columns(schedule)
        return Response(self._columns[schedule], content_type="application/octet-stream")

    def _demands(self, text: str) -> Json:
        query = Query(text, "q", "component", "skip")
        words, component = ("".join(query.texts(key, 0, 1)) for key in ("q", "component"))
        if len(words.split()) > MOST_WORDS:
            raise malformed(f"a search may have at most {MOST_WORDS} words")
        return self._moment().listing.filtered(words, component, sum(query.numbers("skip", 0, 1)))

    def _demand(self, text: str) -> Json:
        (demand_id,) = Query(text, "id").numbers("id", 1, 1)

        def explain() -> Explanation:
            if not (record := self._view.find(demand_id)):
                message = f"there is no demand {demand_id}, or it ended too long ago to be kept"
                raise Refusal(Code.UNKNOWN_DEMAND, message)
            return self._view.explain(record, clock.now().wall_us)

        overview, explanation = self._moment().listing.overview, self._on_loop(explain)
        interval_us = overview.settings.interval_us
        standing = Standing.of(explanation.record, overview)
        return standing.view(interval_us) | story_view(explanation, interval_us)

    def _component(self, text: str) -> Json:
        (name,), view = self._components(Query(text, "name"), "name", 1), self._view
        link, upkeep = self._on_loop(lambda: (view.link(name), view.agenda.upkeep))
        return component_view(name, link, upkeep, self._moment().listing)

    def _calendar(self, text: str) -> Json:
        query, agenda = Query(text, "component", "edge_us"), self._view.agenda
        edges_us = query.numbers("edge_us", 2, MOST_DAYS + 1)
        is_rising = all(a < b for a, b in pairwise(edges_us))
        if not is_rising or edges_us[-1] > min(edges_us[0] + MOST_DAYS * DAY_US, END_US):
            raise malformed(
                f"edge_us should rise, by at most {MOST_DAYS} days in all, and end by {LAST_YEAR}"
            )
        names = self._components(query, "component", MOST_ROWS)
        days = Days(self._moment().listing, self._on_loop(lambda: agenda.upkeep), edges_us)
        # One component at a time, so that the loop goes on with its own work between them.
        rooms = {name: self._on_loop(partial(agenda.room_on, name, days.span)) for name in names}
        return days.view(rooms)

    def _components(self, query: Query, key: str, most: int) -> list[str]:
        names, network = query.texts(key, 1, most), self._moment().listing.overview.network
        for name in names:
            if not network.kind_of(name):
                message = f"the network has no component {quoted(name)}"
                raise Refusal(Code.UNKNOWN_COMPONENT, message)
        return names

    def _on_loop(self, work: Callable[[], T]) -> T:
        try:
            return self._call(work)
        except (RuntimeError, CancelledError):  # how a portal says that it has closed
            raise Unavailable("the daemon is stopping") from None

    def _moment(self) -> _Moment:
        return self._moments.get("", self._look)

    def _look(self) -> _Moment:
        overview = self._on_loop(lambda: self._view.overview(clock.now().wall_us))
        if overview.network is not self._network:
            self._network, self._network_since_us = overview.network, clock.now().wall_us
            self._network_json = _json(
                network_view(overview.network) | {"version": self._network_since_us}
            )
        listing, load = Listing(overview, self._search), self._load()
        state = {
            **state_view(overview),
            **listing.unfiltered(),
            "network": self._network_since_us,
            "overloaded": load.is_overloaded,
            "connection_fault": load.connection_fault,
        }
        return _Moment(listing, _json(state), self._network_json)


def _kept(make: Callable[[str], Json]) -> Handler:
    answers = Kept[bytes](0.2, 3)
    return lambda text: Response(answers.get(text, lambda: _json(make(text))), content_type=_JSON)


def _answer(handler: Handler, text: str) -> Response:
    try:
        return handler(text)
    except Refusal as refusal:
        status = _STATUSES.get(refusal.code, HTTPStatus.INTERNAL_SERVER_ERROR)
        return Response(f"{refusal.message}\n".encode(), status)
    except Unavailable as why:
        return Response(f"{why}\n".encode(), HTTPStatus.SERVICE_UNAVAILABLE)


def _json(view: Json) -> bytes:
    return json.dumps(view, separators=(",", ":")).encode()
