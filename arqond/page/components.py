"""What only a component's own panel shows."""

from heapq import nlargest

from arqond.controller.upkeep import Upkeep
from arqond.demands.archive import Term
from arqond.page.demands import change_view
from arqond.page.listing import Listing
from arqond.page.views import Json
from arqond.scheduler.calibrations import Slot

CHANGES_SHOWN = 20


def component_view(
    name: str, link: tuple[float, float] | None, upkeep: Upkeep, listing: Listing
) -> Json:
    """The daemon keeps no history of a component, so it is told from the demands that blame it."""
    overview = listing.overview
    live, _, ended = listing.find([Term(names={name})])
    records = *(each.record for each in live), *ended
    changes = ((it, change) for it in records for change in it.history if name in change.blamed)
    latest = nlargest(CHANGES_SHOWN, changes, key=lambda each: each[1].at_us)
    return {
        "link": link,
        "history": [change_view(*each) for each in latest],
        "maintenance": [
            {
                "name": each.name,
                "start_us": (maintenance := each.outage.maintenance).next_start_us(overview.now_us),
                "duration_us": maintenance.duration_us,
                "repeat": maintenance.repeat,
            }
            for each in upkeep.maintenance
            if name in each.components
        ],
        "calibrations": [
            {"name": title, "duration_us": each.duration_us}
            | ({"period_us": slot.period_us, "share": slot.share} if isinstance(slot, Slot) else {})
            for title, each in overview.network.calibrations.items()
            if name in each.components and (slot := upkeep.slots.get(title))
        ],
    }
