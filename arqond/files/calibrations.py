"""Calibrations that can never run. The daemon goes on without one, but a forecast would mislead."""

from collections import defaultdict
from collections.abc import Iterator

from arqond.model.network import Calibration, Network
from arqond.model.time import to_seconds
from arqond.scheduler.calibrations import timetable
from arqond.wording import listed, quoted


def calibration_faults(network: Network, interval_us: int | None) -> Iterator[str]:
    """Those that no interval could mend come first. Without an interval, they are all."""
    sharing: defaultdict[str, dict[str, Calibration]] = defaultdict(dict)
    for name, calibration in network.calibrations.items():
        for component in calibration.components:
            sharing[component][name] = calibration
    for component, calibrations in sharing.items():
        yield from _conflicts(component, calibrations)
    if interval_us is None:
        return
    for name, slot in timetable(network.calibrations, interval_us).items():
        if isinstance(slot, str):
            yield (
                f"the calibration {quoted(name)} can never run with intervals of "
                f"{to_seconds(interval_us):g} s: {slot}; shorten it, or choose another interval"
            )


def least_share(calibration: Calibration) -> float:
    """Of its components' time, whatever the interval."""
    return calibration.duration_us / calibration.period_us if calibration.period_us else 0


def _conflicts(component: str, calibrations: dict[str, Calibration]) -> Iterator[str]:
    longest = sorted(calibrations, key=lambda name: -calibrations[name].duration_us)[:2]
    for name, each in calibrations.items():
        if not each.period_us:
            continue
        gap_us = each.period_us - each.duration_us
        for other in longest:
            if other != name and (duration_us := calibrations[other].duration_us) > gap_us:
                yield (
                    f"the calibration {quoted(other)} can never run: it lasts "
                    f"{to_seconds(duration_us):g} s, but {quoted(name)} leaves {quoted(component)} "
                    f"free for at most {to_seconds(gap_us):g} s at a time"
                )
    # Rounded, so that shares which fill the time exactly pass.
    if (share := round(sum(map(least_share, calibrations.values())), 9)) > 1:
        names = [quoted(name) for name, each in calibrations.items() if each.period_us]
        yield (
            f"the calibrations {listed(names)} cannot all run: together they need {share:.1%} of "
            f"the time of {quoted(component)}"
        )
