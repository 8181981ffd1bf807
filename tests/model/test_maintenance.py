import re
from datetime import datetime
from itertools import takewhile

import pytest
from dateutil.rrule import rrulestr

from arqond.model.maintenance import Maintenance
from arqond.model.time import DAY_US, SECOND_US
from arqond.model.zones import epoch_us, moment_at, zone_named

AMSTERDAM = "Europe/Amsterdam"
TUESDAY = "2027-01-05T08:00+01:00"


def at(text):
    return epoch_us(datetime.fromisoformat(text))


def outage(repeat, start=TUESDAY, timezone=AMSTERDAM, duration_s=1800):
    maintenance = Maintenance(("a",), at(start), duration_s * SECOND_US, timezone, repeat)
    maintenance.check()
    return maintenance


def local(maintenance, days, since=None):
    from_us, zone = at(since) if since else maintenance.start_us, zone_named(maintenance.timezone)
    starts_us = maintenance.starts_us(from_us, from_us + int(days * DAY_US))
    return [f"{moment_at(each, zone):%m-%d %H:%M%z}" for each in starts_us]


@pytest.mark.parametrize("repeat", [None, "FREQ=WEEKLY"])
def test_an_outage_counts_from_its_first_microsecond_to_its_last(repeat):
    each = outage(repeat, "2027-01-05T08:00:00.000007+01:00")
    start_us = each.start_us + (7 * DAY_US if repeat else 0)
    end_us = start_us + each.duration_us
    assert each.starts_us(start_us - 9, start_us) == each.starts_us(end_us, end_us + 9) == []
    assert each.starts_us(start_us - 9, start_us + 1) == [start_us]
    assert each.starts_us(end_us - 1, end_us) == [start_us]


@pytest.mark.parametrize(
    ("timezone", "summer"), [(AMSTERDAM, "+0200"), ("+01:00", "+0100"), ("+01", "+0100")]
)
def test_a_repeat_keeps_its_local_time(timezone, summer):
    found = local(outage(" rrule:freq=weekly;", timezone=timezone), 14, "2027-03-22T00:00Z")
    assert found == ["03-23 08:00+0100", f"03-30 08:00{summer}"]


def test_a_skipped_time_runs_an_hour_later_and_a_repeated_one_once():
    nightly = outage("FREQ=DAILY", "2027-01-05T02:30+01:00")
    assert local(nightly, 2, "2027-03-28T00:00Z") == ["03-28 03:30+0200", "03-29 02:30+0200"]
    assert local(nightly, 2, "2027-10-31T00:00Z") == ["10-31 02:30+0200", "11-01 02:30+0100"]
    hourly = local(outage("FREQ=HOURLY"), 1 / 8, "2027-03-28T00:00Z")
    assert hourly == ["03-28 01:00+0100", "03-28 03:00+0200", "03-28 04:00+0200"]
    second = outage("FREQ=DAILY", "2027-10-31T02:30+01:00")
    assert local(second, 2, "2027-10-31T00:00Z") == ["10-31 02:30+0100", "11-01 02:30+0100"]


@pytest.mark.parametrize(
    ("start", "timezone"),
    [("2027-01-01T00:30+13:00", "+13:00"), ("2026-12-31T23:30-11:00", "-11:00")],
)
def test_the_turn_of_the_year_loses_none(start, timezone):
    yearly = outage("FREQ=YEARLY", start, timezone)
    next_us = yearly.start_us + 365 * DAY_US
    assert yearly.starts_us(next_us, next_us + 1) == [next_us]


@pytest.mark.parametrize(
    ("ending", "count"),
    [
        ("COUNT=3", 3),
        ("UNTIL=20270119", 3),
        ("UNTIL=2027-01-18", 2),
        ("UNTIL=20270119T070000Z", 3),
        ("UNTIL=20270119T065959Z", 2),
        ("UNTIL=20270119T075959", 2),
        ("UNTIL=99991231T235959Z", 105),
    ],
)
def test_count_and_until_end_it(ending, count):
    assert len(local(outage(f"FREQ=WEEKLY;{ending}"), 730)) == count


@pytest.mark.parametrize(
    "rule",
    [
        "FREQ=HOURLY;INTERVAL=7;BYDAY=TU,SA;BYMONTH=1,12",
        "FREQ=DAILY;INTERVAL=10;BYHOUR=8,20",
        "FREQ=WEEKLY;INTERVAL=2;BYDAY=TU,SU",
        "FREQ=WEEKLY;INTERVAL=3;BYDAY=TU,SU;WKST=SU",
        "FREQ=MONTHLY;INTERVAL=5",
        "FREQ=MONTHLY;BYDAY=1TU,-1FR,5MO",
        "FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=3,-1",
        "FREQ=MONTHLY;BYMONTHDAY=5,31,-2",
        "FREQ=YEARLY;INTERVAL=2",
        "FREQ=YEARLY;BYMONTH=1,7",
        "FREQ=YEARLY;BYWEEKNO=1,53;BYDAY=TU,SU",
        "FREQ=YEARLY;BYYEARDAY=5,-1;COUNT=5",
    ],
)
def test_year_by_year_gives_what_dateutil_gives_in_one_go(rule):
    each = outage(rule, "2027-01-05T08:00Z", "UTC")
    until_us = at("2034-01-01T00:00Z")
    whole = map(epoch_us, rrulestr(rule, dtstart=datetime.fromisoformat("2027-01-05T08:00Z")))
    assert each.starts_us(0, until_us) == list(takewhile(lambda us: us < until_us, whole))


@pytest.mark.timeout(10)
def test_the_far_future_costs_no_more_than_today():
    hourly = outage("FREQ=HOURLY")
    assert len(local(hourly, 1, "9000-06-01T00:00Z")) == 24
    assert hourly.starts_us(2**60, 2**61) == hourly.starts_us(-(2**61), -(2**60)) == []


@pytest.mark.timeout(10)
@pytest.mark.parametrize(
    ("repeat", "cause"),
    [
        ("", "needs a FREQ"),
        ("weekly", "such as FREQ=WEEKLY"),
        ("FREQ=SECONDLY;BYSETPOS=2", "at most hourly"),
        ("FREQ=DAILY;BYMINUTE=0,30", "at most hourly"),
        ("FREQ=HOURLY;BYMONTH=2;BYMONTHDAY=30", "nor does any day for 8 years"),
        ("FREQ=HOURLY;BYSETPOS=2", "needs FREQ=MONTHLY or YEARLY"),
        ("FREQ=WEEKLY;BYDAY=WE", "first match is Wednesday 2027-01-06 08:00:00"),
        ("FREQ=WEEKLY;BYDAY=TUE", "the days are MO, TU"),
        ("FREQ=WEEKLY;BYDAY=1TU", "needs FREQ=MONTHLY"),
        ("FREQ=MONTHLY;BYDAY=9TU", "counts up to 5"),
        ("FREQ=MONTHLY;BYDAY=1TU,FR", "mixes"),
        ("FREQ=MONTHLY;BYMONTHDAY=5,0", "other than 0"),
        ("FREQ=WEEKLY;INTERVAL=0", "from 1 to 10,000"),
        ("FREQ=WEEKLY;INTERVAL=1,2", "from 1 to 10,000"),
        ("FREQ=WEEKLY;FREQ=DAILY", "FREQ twice"),
        ("FREQ=WEEKLY;WKST=X", "WKST must be"),
        ("FREQ=WEEKLY\nEXDATE:20270112", "needs a FREQ"),
        ("FREQ=WEEKLY;COUNT=2;UNTIL=20280101", "both COUNT and UNTIL"),
        ("FREQ=YEARLY;COUNT=9000", "over 50 years"),
        ("FREQ=WEEKLY;UNTIL=20270104", "before the start"),
        ("FREQ=WEEKLY;UNTIL=01-02-2027", "give a date such as"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused_with_the_cause(repeat, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        outage(repeat)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"repeat": "FREQ=DAILY", "duration_s": 86_400}, "must end before the next"),
        ({"repeat": "FREQ=MONTHLY", "duration_s": 29 * 86_400}, "outage of 2027-02-05"),
        ({"duration_s": 0}, "above zero"),
        ({"start": "9999-06-01T00:00Z"}, "years 1970 to 9998"),
        *(({"timezone": bad}, "no time zone") for bad in ("Europe", "../x", "", "+25:00", "a\0")),
    ],
)
def test_times_that_make_no_sense_are_refused(terms, cause):
    with pytest.raises(ValueError, match=cause):
        outage(**{"repeat": None} | terms)
