"""Reports that wait while the daemon is overloaded.

One costs as much as eight heartbeats, and holds up the acknowledgements behind it. A refused one
would come again at once. But a client waits for the reply before it sends the next, and that then
covers all the time between, since counts are cumulative.
"""

from collections import OrderedDict

from arqond.model.time import SECOND_US
from arqond.protocol.requests import Report

LONGEST_US = 20 * SECOND_US
"""Well within the time that a client waits for a reply."""
MOST_A_PEER = 8

Deferred = list[tuple[int, Report]]
"""With their requests' ids. The latest is first, which leaves the others little to do."""


class DeferredReports:
    def __init__(self) -> None:
        self._by_connection: OrderedDict[bytes, tuple[int, Deferred]] = OrderedDict()

    def __contains__(self, routing_id: bytes) -> bool:
        return routing_id in self._by_connection

    def waited_us(self, steady_us: int) -> int:
        """Of the oldest."""
        return steady_us - next(iter(self._by_connection.values()), (steady_us,))[0]

    def first(self) -> bytes | None:
        return next(iter(self._by_connection), None)

    def add(self, routing_id: bytes, request_id: int, report: Report, steady_us: int) -> bool:
        """Returns whether there is room for more from this connection."""
        _, reports = self._by_connection.setdefault(routing_id, (steady_us, []))
        reports.insert(0, (request_id, report))
        return len(reports) < MOST_A_PEER

    def take(self, routing_id: bytes) -> Deferred:
        return self._by_connection.pop(routing_id)[1]
