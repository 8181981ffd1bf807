"""What the HTTP server serves. The controller is read only on the loop, through the portal."""

from collections.abc import Callable
from http import HTTPStatus

from anyio.from_thread import BlockingPortal
from prometheus_client import generate_latest

from arqond.daemon import clock
from arqond.daemon.http.page import page_routes
from arqond.daemon.http.server import Response, Route
from arqond.daemon.metrics import gauges
from arqond.daemon.service import Service


def routes(service: Service, portal: BlockingPortal) -> dict[str, Route]:
    def probe(find_fault: Callable[[], str | None]) -> Route:
        def answer(_: object) -> Response:
            fault = portal.call(find_fault)
            status = HTTPStatus.SERVICE_UNAVAILABLE if fault else HTTPStatus.OK
            return Response(f"{fault or 'ok'}\n".encode(), status)

        return answer

    def read_gauges() -> gauges.Reading:
        return gauges.read(service.controller, service.gateway, clock.now().wall_us)

    def metrics(_: object) -> Response:
        text = generate_latest(service.metrics.registry) + gauges.render(portal.call(read_gauges))
        return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")

    return {
        **page_routes(service, portal),
        "/metrics": metrics,
        "/healthz": probe(service.why_unhealthy),
        "/readyz": probe(service.why_unready),
    }
