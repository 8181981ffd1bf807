"""Maintenance on a virtual clock, whose time zero is in 1970 unless it is given a date."""

from arqond.model.network import Network
from arqond.model.time import utc_text
from arqond.wording import listed


def unreached_maintenance(network: Network, until_us: int) -> str | None:
    """A warning for a run that has no date, and so ends before some maintenance begins."""
    late = [name for name, each in network.maintenance.items() if each.start_us >= until_us]
    if not late:
        return None
    return f"the maintenance {listed(late)} is ignored, since this run begins at {utc_text(0)}"
