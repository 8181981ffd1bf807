import time
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from agents import BadArgument, to_datetime
from agents.client.terms import terms
from agents.ctl import zones
from agents.display import values
from agents.units import duration_us, moment_text, moment_us

NEW_YEAR_US = 1_893_456_000_000_000
NOW_US = 1_798_200_000_000_000
"""25 December 2026."""
AMSTERDAM = ZoneInfo("Europe/Amsterdam")


@pytest.fixture
def in_amsterdam():
    with pytest.MonkeyPatch.context() as patch:
        # The zone's rule, spelt out, since the host may have no table of zones.
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("given", "microseconds"),
    [
        ("90s", 90_000_000),
        (" 1H 30min ", 5_400_000_000),
        ("1m30s", 90_000_000),
        ("0.5ms", 500),
        ("1e-3", 1000),
        ("20\N{MICRO SIGN}s", 20),
        ("20\N{GREEK SMALL LETTER MU}s", 20),
        (0.1, 100_000),
        (np.float32(2), 2_000_000),
        (timedelta(days=1), 86_400_000_000),
    ],
)
def test_durations(given, microseconds):
    assert duration_us(given) == microseconds


@pytest.mark.parametrize(
    "given",
    ["", "s", "-5s", "1h30", "5 weeks", "1,5s", "1e999s", "9" * 10**6, -1, float("nan")],
    ids=lambda given: str(given)[:10],
)
def test_what_is_no_duration_is_refused(given):
    with pytest.raises(BadArgument, match="duration"):
        duration_us(given)


def test_moments():
    assert moment_us("2h", 5) == 7_200_000_005
    assert moment_us("2030-01-01T01:00+01:00", 5) == NEW_YEAR_US
    assert moment_us(datetime(2030, 1, 1, tzinfo=UTC), 5) == NEW_YEAR_US
    assert moment_us(to_datetime(NEW_YEAR_US + 1), 5) == NEW_YEAR_US + 1
    for bad in ("2030-13-01", "0001-01-01T00:00+10:00"):
        with pytest.raises(BadArgument, match="not a time"):
            moment_us(bad, 5)


@pytest.mark.parametrize(
    ("given", "in_utc"),
    [
        ("2026-12-26T18:00", "2026-12-26T17:00"),
        ("20261226T1800", "2026-12-26T17:00"),
        (" 2026-12-26 18:00:00,5 ", "2026-12-26T17:00:00.5"),
        ("2026-12-26T18", "2026-12-26T17:00"),
        ("2026-W52-6T18:00", "2026-12-26T17:00"),
        ("2026-12-26", "2026-12-25T23:00"),
        (date(2026, 12, 26), "2026-12-25T23:00"),
        ("2027-07-01T18:00", "2027-07-01T16:00"),
        ("2026-12-26 18:00:00 UTC", "2026-12-26T18:00"),
        ("2026-12-26t18:00z", "2026-12-26T18:00"),
        ("2026-12-26 18:00 -0530", "2026-12-26T23:30"),
        ("2026-12-26 18:00 Asia/Tokyo", "2026-12-26T09:00"),
        ("2027-03-28T03:00", "2027-03-28T01:00"),
        ("2027-10-31T03:00", "2027-10-31T02:00"),
        ("2027-10-31T02:30+02:00", "2027-10-31T00:30"),
        (datetime(2027, 10, 31, 2, 30, fold=1), "2027-10-31T01:30"),
        (datetime(2027, 10, 31, 2, 30, tzinfo=AMSTERDAM), "2027-10-31T00:30"),
    ],
    ids=str,
)
def test_a_clear_time_means_what_it_says(in_amsterdam, given, in_utc):
    assert to_datetime(moment_us(given, NOW_US)) == datetime.fromisoformat(in_utc + "Z")


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("20261226", "could be a date or a number of seconds; write .* or 20261226s"),
        ("26122026", "could be a date"),
        ("261226", "could be a date"),
        ("202612261800", "could be a date"),
        ("26.12", "could be a date"),
        ("2026", "could be a year"),
        ("0900", "could be a time of day"),
        ("18.30", "could be a time of day"),
        ("1798243200", "looks like a Unix time"),
        ("1798243200000", "looks like a Unix time"),
        (1798243200.5, "looks like a Unix time"),
        ("26-12-2026", "must begin with a year of four digits"),
        ("26-12-26T18:00", "must begin with a year of four digits"),
        ("26.12.2026", "must begin with a year of four digits"),
        ("12/26", "must begin with a year of four digits"),
        ("0026-12-26T18:00", "not a time"),
        ("2026/12/26", "YYYY-MM-DD"),
        ("2026-12", "YYYY-MM-DD"),
        ("Dec 26", "in digits"),
        ("2026-26-12T18:00", "month must be in 1..12"),
        ("18:00", "has no date"),
        ("6pm", "has no date"),
        ("2026-12-26T18.30", "HH:MM"),
        ("2026-12-26+01:00", "HH:MM"),
        ("2026-12-26 06:00 PM", "HH:MM"),
        ("2026-12-26T18:00 CET", "'CET' is not a zone such as Z, .01:00 or Europe/Amsterdam"),
        ("2026-12-26T18:00 UTC+1", "not a zone"),
        ("2026-12-26T18:00 Europe/Delft", "not a zone"),
        ("2026-12-26T18:00-19:00", "not a zone"),
        ("1,5h", "has a comma; write 1.5h"),
        ("2M", "minutes or months"),
        ("1m15d", "minutes or months"),
        ("2w", "the units are"),
        ("18h30", "has no unit"),
        ("2027-03-28T02:30", "does not exist.* 2027-03-28T02:30:00.01:00 or .*02:00"),
        ("2027-10-31T02:30", "comes twice.* 2027-10-31T02:30:00.02:00 or .*01:00"),
        ("2027-11-07T01:30 America/New_York", "comes twice"),
        (datetime(2027, 3, 28, 2, 30), "does not exist"),
        (datetime(2027, 3, 28, 2, 30, tzinfo=AMSTERDAM), "does not exist"),
        (datetime(2027, 10, 31, 2, 30), "comes twice"),
        (datetime.min, "year is out of range"),
        (20261226, "could be a date"),
        ("2027-01-05 08:00-10:00", "could be a range of hours"),
    ],
    ids=str,
)
def test_an_unclear_time_is_refused_with_the_cause(in_amsterdam, given, said):
    with pytest.raises(BadArgument, match=said):
        moment_us(given, NOW_US)


def test_seconds_are_still_seconds():
    texts = ["0", "90", "0.25", "1.5", "1800", "2000", "7200", "86400", "604800", "31536000", "1e3"]
    for given in [*texts, 2026, 18.30, 20261301, 20301226]:
        assert moment_us(given, NOW_US) == NOW_US + round(float(given) * 1e6)
    assert moment_us("2026s", 0) == 2_026_000_000
    assert moment_us("1H30M", 0) == moment_us("90m", 0) == moment_us("90MIN", 0)


def test_the_caller_says_what_a_day_and_a_local_time_mean():
    assert moment_us("2029-12-31", 0, day="end", zone=UTC) == NEW_YEAR_US
    assert moment_us("2030-01-01T01:00", 0, zone=AMSTERDAM) == NEW_YEAR_US
    assert moment_us("2030-01-01T00:00Z", 0, zone=AMSTERDAM) == NEW_YEAR_US


def test_an_offset_that_is_no_range_of_hours_is_read():
    for text in ("2029-12-31 19:00-05:00", "2029-12-31T19:00-05:00"):
        assert moment_us(text, 0, zone=AMSTERDAM) == NEW_YEAR_US
    new_york = ZoneInfo("America/New_York")
    assert moment_us("2030-01-01 00:00-05:00", 0, zone=new_york) == NEW_YEAR_US + 5 * 3600 * 10**6


def test_a_day_begins_once_where_the_clocks_change_at_midnight():
    for day, begins in {"2027-03-14": "05:00Z", "2026-11-01": "04:00Z"}.items():
        assert moment_us(day, 0, zone=ZoneInfo("America/Havana")) == moment_us(f"{day}T{begins}", 0)


def test_what_arqonctl_prints_can_be_typed_back():
    for microseconds in (0, 1500, 90_000_000, 3_600_000_000, 5_400_000_000, 90_000_000_000):
        assert duration_us(values.duration(microseconds)) == microseconds
    assert moment_us(moment_text(NEW_YEAR_US - 1), 0) == NEW_YEAR_US


def test_terms_take_numpys_numbers_and_name_what_is_wrong():
    usual = {"instances": np.int64(5), "expiry": "1h", "min_fidelity": np.float32(0.5)}
    made = terms(7, "bob", **usual, start="10m")
    assert (made.instances, made.start_us, made.expiry_us) == (5, 600_000_007, 3_600_000_007)
    for change, said in [
        ({"pairs": 2}, "needs a window"),
        ({"session": "x" * 300}, "session"),
        ({"min_fidelity": float("nan")}, "min_fidelity"),
        ({"instances": 2.5}, "instances"),
        ({"minsep": "soon"}, "minsep"),
        ({"expiry": "2030-01-31"}, "expiry: 2030-01-31 has no time of day; write 2030-01-31T00:00"),
        ({"start": "2h"}, "the start .* is after the expiry"),
        ({"start": "1h"}, "same as the expiry .* counts from now, not from the start"),
    ]:
        with pytest.raises(BadArgument, match=said):
            terms(0, "bob", **usual | change)


def test_a_misspelt_or_missing_term_is_an_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'min_sep'"):
        terms(0, "bob", instances=5, expiry="1h", min_fidelity=0.5, min_sep="1s")
    with pytest.raises(TypeError, match="missing keyword argument 'expiry'"):
        terms(0, "bob", instances=5, min_fidelity=0.5)


@pytest.mark.parametrize("folder", ["zoneinfo", "zoneinfo.default", "tz/2026a.1.0/zoneinfo"])
def test_the_hosts_zone_is_found_where_macos_keeps_it(in_amsterdam, tmp_path, monkeypatch, folder):
    (link := tmp_path / "localtime").symlink_to(tmp_path / folder / "Europe/Amsterdam")
    monkeypatch.setattr(zones, "LOCALTIME", link)
    assert zones.zone_for("1h", NOW_US, None, repeats=True) == "Europe/Amsterdam"


def test_a_repeat_asks_for_the_zone_where_it_has_no_name(in_amsterdam, tmp_path, monkeypatch):
    for file in ("LOCALTIME", "TIMEZONE"):
        monkeypatch.setattr(zones, file, tmp_path / "absent")
    assert zones.zone_for("1h", NOW_US, None, repeats=False) is None
    with pytest.raises(BadArgument, match="give --timezone"):
        zones.zone_for("1h", NOW_US, None, repeats=True)
