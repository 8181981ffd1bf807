"""What can go wrong between a peer and the daemon."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from arqond.model.reason import Code
from arqond.protocol.codec import describe
from arqond.protocol.tables import ShownAsTable, table_of
from arqond.protocol.views import DemandView, ReasonView
from arqond.reading.errors import FileError


class ArqonError(Exception):
    pass


class BadArgument(ArqonError, ValueError):
    """The fault is in what the caller gave; nothing was sent."""


class Unreachable(ArqonError):
    """The daemon did not answer in time. A request may or may not have taken effect."""


class Closed(ArqonError):
    """The connection was used after it was closed, or in a forked child of its process."""


class Refused(ArqonError):
    """The request was turned down, and changed nothing."""

    def __init__(self, code: str, message: str, reason: ReasonView | None = None) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.reason = reason
        """Set if admission turned it down. It may hold counter-offers."""

    def __str__(self) -> str:
        return f"{self.message} ({self.code})"


class Busy(Refused):
    """A limit or a full disk is in the way; the same request may succeed later."""


class Forbidden(Refused):
    """This peer may not do that."""


class KeyRefused(Forbidden):
    """The key is missing, unknown or revoked. The connection has ended."""

    def __init__(self, message: str) -> None:
        super().__init__(Code.FORBIDDEN, message)


class Replaced(Refused):
    """Another connection registered the same name. This one has ended."""


class Unsupported(Refused):
    """The daemon is too old for a request, which was not sent, or for a declaration."""

    def __init__(self, what: str, feature: str) -> None:
        message = f"`{what}` needs a daemon with the feature {feature!r}; upgrade arqond"
        super().__init__("daemon_lacks_feature", message)


class NotAccepted(ArqonError, ShownAsTable):
    """The demand ended without an agreement, or its amendment was rejected and it goes on as it
    was. `reason` says why, and may hold counter-offers."""

    def __init__(self, demand: DemandView, of_amendment: ReasonView | None = None) -> None:
        self.demand = demand
        self.reason = of_amendment or demand.reason
        self._outcome = outcome = "was not amended" if of_amendment else demand.status
        why = f": {self.reason.message}" if self.reason else ""
        super().__init__(f"demand {demand.id} {outcome}{why}")

    def _render_traceback_(self) -> list[str]:
        """What IPython shows of a rejection that nobody caught. A traceback would not help."""
        return [f"NotAccepted: demand {self.demand.id} {self._outcome}", str(table_of(self))]


_BY_CODE: dict[str, type[Refused]] = {
    Code.FORBIDDEN: Forbidden,
    Code.REPLACED: Replaced,
    Code.RATE_LIMITED: Busy,
    Code.QUEUE_FULL: Busy,
    Code.TOO_MANY_DEMANDS: Busy,
    Code.TOO_MANY_PROGRAMS: Busy,
    Code.STORAGE_FAILED: Busy,
}


def refusal(code: str, message: str, reason: ReasonView | None = None) -> Refused:
    return _BY_CODE.get(code, Refused)(code, message, reason)


@contextmanager
def checking_arguments() -> Iterator[None]:
    """Around code that builds a request, or reads a file, from what the caller gave."""
    try:
        yield
    except ValidationError as error:
        raise BadArgument(describe(error)) from None
    except FileError as error:
        raise BadArgument(str(error)) from None
