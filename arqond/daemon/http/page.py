"""The live page's routes. However many people watch, each answer is made once."""

import json
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from http import HTTPStatus
from weakref import WeakKeyDictionary

from arqond.controller.view import Overview
from arqond.daemon import clock
from arqond.daemon.http.server import Handler, Response
from arqond.model.network import Network
from arqond.model.schedule import Schedule
from arqond.page.document import document
from arqond.page.views import Json, encode_columns, network_view, state_view

FRESH_S = (0.1, 2.0)
"""The least and the most time for which the state is served again."""
RESTS = 20
"""Between those, it is served for this many times as long as it took to make."""


class LivePage:
    def __init__(self, look: Callable[[], Overview]) -> None:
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

    def routes(self) -> dict[str, Handler]:
        return {
            "/": self._get_document,
            "/page/state": self._fresh(self._get_state),
            "/page/network": self._fresh(self._get_network),
            "/page/schedule": self._fresh(self._get_schedule),
        }

    def _fresh(self, handler: Handler) -> Handler:
        def answer(query: Mapping[str, str]) -> Response:
            with self._lock:
                if not self._refresh():
                    return Response(b"the daemon is stopping\n", HTTPStatus.SERVICE_UNAVAILABLE)
                return handler(query)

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
            overview = self._look()
        except (RuntimeError, CancelledError):  # how a portal says that it has closed
            return False
        if overview.network is not self._network:
            self._network, self._network_since_us = overview.network, clock.now().wall_us
            self._network_json = _json(
                network_view(overview.network) | {"version": self._network_since_us}
            )
        self._schedules = {str(k): each.schedule for k, each in overview.published.items()}
        self._state = _json(state_view(overview) | {"network": self._network_since_us})
        made, (least_s, most_s) = time.monotonic(), FRESH_S
        self._stale_at = made + min(max(RESTS * (made - began), least_s), most_s)
        return True


def _json(view: Json) -> bytes:
    return json.dumps(view, separators=(",", ":")).encode()
