"""The daemon runs on without a calibration that does not fit; a forecast would mislead."""

from collections.abc import Iterator

from arqond.controller.events import CalibrationUnplanned
from arqond.model.network import Network
from arqond.model.settings import Settings
from arqond.model.time import Instant, to_seconds
from arqond.simulation.inline import Inline, start_all_up
from arqond.wording import quoted


def calibration_faults(network: Network, settings: Settings) -> Iterator[str]:
    """Names each calibration that finds no room even before the first demand, with the cause."""
    if not network.calibrations:
        return
    for event in Inline(start_all_up(settings, network)).settle(Instant(0, 0)):
        if isinstance(event, CalibrationUnplanned):
            cause = event.reason.message if event.reason else "there is no room"
            yield (
                f"the calibration {quoted(event.name)} does not fit intervals of "
                f"{to_seconds(settings.interval_us):g} s under the {settings.policy} policy: "
                f"{cause}; shorten it, or lengthen the interval"
            )
