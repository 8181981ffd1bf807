"""How far the daemon is behind with its peers, so that they are not blamed for it."""

from typing import NamedTuple

from arqond.model.reason import Code, Refusal

SHED_FIRST = ("quote", "free", "submit", "amend")
"""No promise that has been made depends on these."""


class Load(NamedTuple):
    """The two times are steady ones. None is now, as for a caller without a socket."""

    read_all_us: int | None = None
    """Every message that had arrived by then has been read."""
    heard_all_us: int | None = None
    """Every peer that had a message waiting by then has been heard. A flood does not delay this."""
    is_overloaded: bool = False
    connection_fault: str | None = None
    """Why some peers cannot connect."""


NO_LOAD = Load()


class Shed(Refusal):
    """It has the code on which every client waits and tries again."""

    def __init__(self) -> None:
        message = (
            "the controller is overloaded, and takes no quotes or new demands for now; try again "
            "shortly"
        )
        super().__init__(Code.RATE_LIMITED, message)


def age_us(mark_us: int | None, steady_us: int) -> int:
    return 0 if mark_us is None else steady_us - mark_us
