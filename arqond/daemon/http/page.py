"""The live page's routes. However many people watch, each answer is made once."""

import json
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from http import HTTPStatus
from weakref import WeakKeyDictionary

from anyio.from_thread import BlockingPortal

from arqond.daemon import clock
from arqond.daemon.http.server import Response, Route
from arqond.daemon.service import Service
from arqond.model.network import Network
from arqond.model.schedule import Schedule
from arqond.page.columns import encode_columns
from arqond.page.document import document
from arqond.page.live import Glance, state_view, take_glance
from arqond.page.views import Json, network_view

FRESH_S = (0.1, 2.0)
"""The least and the most time for which the state is served again."""
RESTS = 20
"""Between those, it is served for this many times as long as it took to make."""

Look = Callable[[], tuple[Glance, Json]]
"""Returns a glance at the controller, and what only the daemon knows about itself."""


def page_routes(service: Service, portal: BlockingPortal) -> dict[str, Route]:
    def look() -> tuple[Glance, Json]:
        tally = service.gateway.tally
        return take_glance(service.controller), {
            "started_us": tally.started_us,
            "late_schedules": tally.late,
            "trouble": service.why_unready(),
        }

    return LivePage(lambda: portal.call(look)).routes()


class LivePage:
    def __init__(self, look: Look) -> None:
        self._look = look
        self._document = document()
        # One client at a time works, so that viewers together never take more than one thread.
        self._lock = threading.Lock()
        self._stale_at = float("-inf")
        self._state = self._network_json = b""
        self._network: Network | None = None
        self._network_since_us = 0
        self._schedules: Mapping[str, Schedule] = {}
        self._columns: WeakKeyDictionary[Schedule, bytes] = WeakKeyDictionary()

    def routes(self) -> dict[str, Route]:
        return {
            "/": self._get_document,
            "/page/state": self._fresh(self._get_state),
            "/page/network": self._fresh(self._get_network),
            "/page/schedule": self._fresh(self._get_schedule),
        }

    def _fresh(self, route: Route) -> Route:
        def answer(query: Mapping[str, str]) -> Response:
            with self._lock:
                if not self._refresh():
                    return Response(b"the daemon is stopping\n", HTTPStatus.SERVICE_UNAVAILABLE)
                return route(query)

        return answer

    def _get_document(self, _: object) -> Response:
        headers = {"Content-Security-Policy": f"{self._document.policy}; frame-ancestors 'none'"}
        return Response(self._document.html, HTTPStatus.OK, "text/html; charset=utf-8", headers)

    def _get_state(self, _: object) -> Response:
        headers = {"Now-Us": str(clock.now().wall_us)}
        return Response(self._state, content_type="application/json", headers=headers)

    def _get_network(self, _: object) -> Response:
        return Response(self._network_json, content_type="application/json")

    def _get_schedule(self, query: Mapping[str, str]) -> Response:
        schedule = self._schedules.get(query.get("interval", ""))
        if schedule is None:
            return Response(b"no schedule is held for that interval\n", HTTPStatus.NOT_FOUND)
        if schedule not in self._columns:
            self._columns[schedule] = encode_columns(schedule)
        return Response(self._columns[schedule], content_type="application/octet-stream")

    def _refresh(self) -> bool:
        if (began := time.monotonic()) < self._stale_at:
            return True
        try:
            glance, about_daemon = self._look()
        except (RuntimeError, CancelledError):  # how a portal says that it has closed
            return False
        if glance.network is not self._network:
            self._network, self._network_since_us = glance.network, clock.now().wall_us
            self._network_json = _json(
                network_view(glance.network) | {"version": self._network_since_us}
            )
        self._schedules = {str(k): schedule for k, schedule in glance.schedules.items()}
        self._state = _json(state_view(glance) | about_daemon | {"network": self._network_since_us})
        made, (least_s, most_s) = time.monotonic(), FRESH_S
        self._stale_at = made + min(max(RESTS * (made - began), least_s), most_s)
        return True


def _json(view: Json) -> bytes:
    return json.dumps(view, separators=(",", ":")).encode()
