"""How many packets to show for a demand."""

from arqond.model.demand import Status
from arqond.protocol.views import DemandView


def packets_shown(view: DemandView) -> tuple[int, str | None]:
    """The count, and the end that it comes from if the other has not confirmed it.

    One end's word satisfies a demand, and the other's lower count would then read as a miss.
    """
    if view.status is Status.SATISFIED and view.packets < view.instances and view.reported:
        end, count = max(view.reported.items(), key=lambda report: report[1])
        return count, end
    return view.packets, None
