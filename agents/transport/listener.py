"""The owner's side of a connection."""

from arqond.model.schedule import ComponentSchedule
from arqond.protocol.views import DemandView, Pulse, Welcome


class Listener:
    """What a connection tells its owner, and asks of it. None of these may block."""

    def on_welcome(self, welcome: Welcome) -> None:
        """Called at every registration."""

    def on_pulse(self, pulse: Pulse) -> None:
        pass

    def on_demand(self, demand: DemandView) -> None:
        """Acknowledged on return. Pushes repeat."""

    def on_schedule(self, schedule: ComponentSchedule) -> None:
        """Repeats until the owner calls `acknowledge`, and after every registration."""

    def on_end(self) -> None:
        """The connection is over for good; `check` raises the cause."""

    def not_ready(self) -> dict[str, str]:
        return {}
