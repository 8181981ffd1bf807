"""The zone in which repeating maintenance keeps its time of day."""

import os
import re
import time
from contextlib import suppress
from pathlib import Path

from agents.errors import BadArgument
from agents.units import to_local
from arqond.model.time import DAY_US
from arqond.model.zones import moment_at, offset_name, zone_named
from arqond.reading.times import read_zone

LOCALTIME = Path("/etc/localtime")
TIMEZONE = Path("/etc/timezone")

_WRITTEN = re.compile(r"\d[T_ ]+\d[\d:.,]* *([-+]\d\d(?::?\d\d)?|[A-Z]\S*)\s*$", re.IGNORECASE)


def zone_for(start: str, start_us: int, given: str | None, repeats: bool) -> str | None:
    """The zone given, or else the host's, unless `start` is written in another.

    None is the host's, where it has no name and no repeat needs one.
    """
    written = found[1] if (found := _WRITTEN.search(start)) else None
    meant = moment_at(start_us, zone_named(written)) if written else None
    if given is not None:
        there = moment_at(start_us, zone_named(given))
        if meant and meant.utcoffset() != there.utcoffset():
            raise BadArgument(
                f"--start contradicts --timezone {given}, where that moment is {there.isoformat()}"
            )
        return given
    here = to_local(start_us)
    # Only an offset that is the host's own can stand for the host's zone.
    if meant and written and (written[0].isalpha() or meant.utcoffset() != here.utcoffset()):
        return written if "/" in written else offset_name(meant)
    if name := _host_zone(start_us):
        return name
    if not repeats:
        return None
    if time.daylight:
        raise BadArgument(
            "a repeat must follow summer time, but the name of this host's zone is unknown; "
            "give --timezone, such as Europe/Amsterdam"
        )
    return offset_name(here)


def _host_zone(time_us: int) -> str | None:
    """A name counts only if it agrees with the host's clock in both summer and winter."""
    names = [os.environ.get("TZ", "").removeprefix(":"), str(LOCALTIME.resolve())]
    with suppress(OSError, ValueError):
        names.append(TIMEZONE.read_text("ascii").strip())
    seasons = [to_local(time_us - days * DAY_US) for days in (0, 91, 182, 273)]
    # macOS also keeps its zones in zoneinfo.default.
    for name in (re.sub(r".*zoneinfo[^/]*/", "", each) for each in names):
        with suppress(ValueError):
            zone = read_zone(name)
            if all(t.astimezone(zone).utcoffset() == t.utcoffset() for t in seasons):
                return name
    return None
