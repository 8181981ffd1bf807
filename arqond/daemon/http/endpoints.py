"""What the HTTP server serves. The controller is read only on the loop, through the portal."""

from collections.abc import Callable
from http import HTTPStatus

from anyio.from_thread import BlockingPortal
from prometheus_client import generate_latest

from arqond.controller.view import Overview
from arqond.daemon.http.page import LivePage
from arqond.daemon.http.server import Handler, Response
from arqond.daemon.metrics import gauges
from arqond.daemon.metrics.census import take_census
from arqond.daemon.service import Service
from arqond.page.listing import Search


def routes(service: Service, portal: BlockingPortal, search: Search) -> dict[str, Handler]:
    def look() -> Overview:
        return portal.call(service.overview)

    def probe(find_fault: Callable[[Overview], str | None]) -> Handler:
        def answer(_: object) -> Response:
            fault = find_fault(look())
            status = HTTPStatus.SERVICE_UNAVAILABLE if fault else HTTPStatus.OK
            return Response(f"{fault or 'ok'}\n".encode(), status)

        return answer

    def metrics(_: object) -> Response:
        presence = service.gateway.presence
        clocks = portal.call(presence.clock_offsets_us), presence.rules.max_clock_offset_us
        overview = look()
        census = portal.call(take_census, service.controller.view, overview.now_us)
        text = generate_latest(service.metrics.registry) + gauges.render(overview, *clocks, census)
        return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")

    page = LivePage(service.controller.view, portal.call, lambda: service.gateway.load, search)
    return {
        **page.routes(),
        "/metrics": metrics,
        "/healthz": probe(lambda overview: overview.why_unhealthy),
        "/readyz": probe(service.why_unready),
    }
