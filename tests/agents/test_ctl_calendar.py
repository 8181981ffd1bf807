"""How `arqonctl` reads times and prints the calendar, against a scripted daemon in Amsterdam."""

import csv
import io
import json
import os
import pty
import re
import shlex
import signal
import subprocess
import sys
import time
from datetime import datetime
from unittest.mock import AsyncMock

import pytest
from typer.testing import CliRunner

from agents.ctl.main import app
from arqond.model.features import CALENDAR
from arqond.protocol.views import StatusView
from tests.support.scripted_daemon import demand, node_view

HOUR = 3_600_000_000
TERMS = "alice bob -n 5 -f 0.8"
OUTAGE = "maintenance add cryostat nv-1"
HOSTILE = '=1+1;"a",\\b\r\nEND:VEVENT\x1b[2J' + "\N{GREEK SMALL LETTER PSI}" * 60


def us(text):
    return round(datetime.fromisoformat(text).timestamp() * 1e6)


NOW = us("2027-03-22T12:00+01:00")
"""A Monday. Summer time begins on the Sunday after it."""


def hours(first, last):
    return {"from_us": NOW + first * HOUR, "until_us": NOW + last * HOUR}


def booking(id=1, periods=((2, 6),), **fields):
    usual = {"demand": id, "status": "accepted", "reason": None, "session": "", "group": None}
    usual |= {"source": "alice", "destination": "bob", "path": ["alice", "egi", "bob"]}
    usual |= {"revision": 0, "share": 0.75, "truncated": False}
    return usual | {"periods": [hours(*each) for each in periods]} | fields


def outage(**fields):
    usual = {"name": "cryostat", "components": ["nv-1"], "start_us": NOW, "duration_us": HOUR}
    usual |= {"timezone": "UTC", "repeat": None, "in_file": True, "periods": [hours(20, 22)]}
    return usual | fields


def page(*bookings, **fields):
    return {"bookings": bookings, "more": False, "maintenance": [], "calibrations": []} | fields


def hit(id, outcome):
    return {"id": id, "source": "carol", "destination": "dave", "session": "", "outcome": outcome}


@pytest.fixture
def set_zone():
    with pytest.MonkeyPatch.context() as patch:
        yield lambda zone: (patch.setenv("TZ", zone), time.tzset())
    time.tzset()


@pytest.fixture
def ctl(scripted, monkeypatch, set_zone):
    set_zone("Europe/Amsterdam")
    monkeypatch.setattr("time.time_ns", lambda: NOW * 1000)
    accepted = demand(status="accepted", start_us=NOW + 2 * HOUR, expiry_us=NOW + 6 * HOUR)
    results = {
        **dict.fromkeys(["submit", "get_demand", "amend"], accepted),
        "quote": {"status": "accepted", "agreement": accepted["agreement"], "reason": None},
        "calendar": page(),
        "free": {"room": [], "truncated": False, "windows": [hours(1, 2)]},
        "usage": {"rows": [], "kept_from_day": "2027-01-01"},
        "add_maintenance": {"displaced": [], "attempts_until_us": None},
    }
    scripted.answers["register"] = lambda asked: scripted.welcome(asked) | {"features": [CALENDAR]}

    def run(line, exit_code=0, **answers):
        for kind, result in (results | answers).items():
            scripted.answers[kind] = result if callable(result) else lambda _, fixed=result: fixed
        settings = {"ARQON_ENDPOINT": scripted.endpoint, "ARQON_TIMEOUT": "30s", "ARQON_KEY": ""}
        done = CliRunner().invoke(app, shlex.split(line), env=settings, catch_exceptions=False)
        assert done.exit_code == exit_code, done.output
        return done

    return run


def test_periods_and_days_mean_what_was_meant(ctl, scripted):
    for options, period in {
        "": ("2027-03-22T12:00+01:00", "2027-03-29T13:00+02:00"),
        "--from 2027-03-28 --to 2027-03-28": ("2027-03-28T00:00+01:00", "2027-03-29T00:00+02:00"),
        "--from -2d --to tomorrow": ("2027-03-20T12:00+01:00", "2027-03-24T00:00+01:00"),
    }.items():
        ctl(f"calendar {options}")
        asked = scripted.of("calendar")[-1]
        assert (asked["from_us"], asked["until_us"]) == tuple(map(us, period))
    for options, days in {
        "": ("2027-03-01", "2027-03-22"),
        "--from 2027-02 --to 2027-02": ("2027-02-01", "2027-02-28"),
        "--from -30d --to yesterday": ("2027-02-20", "2027-03-21"),
    }.items():
        ctl(f"usage {options}")
        asked = scripted.of("usage")[-1]
        assert (asked["first_day"], asked["last_day"]) == days


def test_a_mistake_is_refused_with_its_cause_and_nothing_is_sent(ctl, scripted):
    for line, cause in {
        f"submit {TERMS} --expiry 20270326": "--expiry: '20270326' could be a date",
        f"submit {TERMS} --expiry 2027-03-26": "has no time of day",
        f"submit {TERMS} --expiry 2026-03-26T18:00": "2026-03-26 18:00 CET, which has passed",
        f"submit {TERMS} --start 2d --expiry 2h": "counts from now",
        f"submit {TERMS} --start 2026-03-26T09:00 --expiry 5d": "check the date and the year",
        f"quote {TERMS} --start 2027-03-28T02:30 --expiry 9d": "does not exist",
        "amend 1": "nothing to amend",
        "amend 1 --start 7h": "after the expiry",
        "amend 1 --start 2026-03-22T14:00": "check the date and the year",
        "calendar --from 2027-04-01 --to 2d": "not before --to.*counts from now",
        "calendar --to 9999999d": "--to: .* is not in the years",
        "calendar --from 2007-03-22": "over ten years",
        "calendar --ics --json": "not both",
        "free alice bob --duration 1h": "give --instances and --min-fidelity",
        f"free {TERMS} --duration 1h --expiry 2h": "give one",
        "free alice bob --from -3d --to -1d": "has passed",
        "usage --from 2027-03-02 --to 2027-03-01": "after --to",
        "usage --from 30d": "-30d for 30 days ago",
        "usage --from 2027-03-01T12:00": "whole days",
        "usage --from 2028-01 --to 2028-01": "yet to come",
        "usage --from 20270301": "whole days",
        f"{OUTAGE} --start 1800 --end 2200": "could be a time of day",
        f"{OUTAGE} --start 1h --duration 1h --timezone EST": "has no summer time",
        f"{OUTAGE} --start 1h": "either --duration or --end",
        f"{OUTAGE} --start 2h --end 1h": "not before --end",
        f"{OUTAGE} --start 1h --end 2027-03-24": "--end: .* has no time of day",
        f"{OUTAGE} --start today --duration 1h": "would end at .* which has passed",
        f"{OUTAGE} --start 2026-03-23T08:00 --duration 1h --repeat FREQ=WEEKLY": "the year",
        f"{OUTAGE} --start 1h --duration 1h --timezone Amsterdam": "mean Europe/Amsterdam",
        f"{OUTAGE} --start 2027-03-23T08:00Z --duration 1h --timezone Asia/Tokyo": "contradicts",
    }.items():
        assert re.search(cause, ctl(line, 2).stderr), line
    assert {each["type"] for each in scripted.received} <= {"register", "heartbeat", "get_demand"}


def test_seconds_that_could_be_a_time_of_day_get_a_note(ctl, scripted):
    assert "--expiry 1800 is read as 1800s from now" in ctl(f"quote {TERMS} --expiry 1800").stderr
    assert scripted.of("quote")[-1]["demand"]["expiry_us"] == NOW + HOUR // 2
    assert ctl(f"quote {TERMS} --expiry 3600").stderr == ""


def test_removing_maintenance_says_if_the_file_has_its_namesake(ctl):
    for left, is_said in (([outage()], True), ([], False)):
        answers = {"remove_maintenance": {}, "list_maintenance": {"maintenance": left}}
        assert ("that stays" in ctl("maintenance remove cryostat", **answers).stderr) == is_said


def test_a_start_that_has_passed_is_legal_if_it_is_recent_or_repeats_a_session(ctl):
    assert ctl(f"quote {TERMS} --start -5m --expiry 1h").stderr == ""
    assert "00:00 CET, which has passed" in ctl(f"quote {TERMS} --start today --expiry 1h").stderr
    live = {"demands": [demand(status="accepted", session="run")], "more": False}
    ctl(f"submit {TERMS} --start -3d --expiry 6h --session run", list_demands=live)
    ctl(f"submit {TERMS} --start -3d --expiry 6h --session other", 2, list_demands=live)


def test_a_repeat_keeps_its_time_of_day_in_the_zone_that_was_meant(ctl, scripted, set_zone):
    line = (
        f"{OUTAGE} --end 2027-03-23T10:00 --repeat FREQ=WEEKLY --dry-run --start 2027-03-23T08:00"
    )
    for more, (zone, offset) in {
        "": ("Europe/Amsterdam", "+01:00"),
        "+01:00": ("Europe/Amsterdam", "+01:00"),
        "Z": ("UTC", "Z"),
        "-05:00": ("-05:00", "-05:00"),
        "' Asia/Tokyo'": ("Asia/Tokyo", "+09:00"),
        " --timezone Asia/Tokyo": ("Asia/Tokyo", "+09:00"),
    }.items():
        ctl(line + more)
        asked = scripted.of("add_maintenance")[-1]
        assert (asked["timezone"], asked["start_us"]) == (zone, us(f"2027-03-23T08:00{offset}"))
        assert asked["duration_us"] == 2 * HOUR
    assert all(each["preview"] for each in scripted.of("add_maintenance"))
    set_zone("LAB-1:07LST,M3.5.0,M10.5.0/3")
    assert "give --timezone" in ctl(line, 2).stderr


def test_the_calendar_has_every_page_in_order_of_local_time(ctl):
    fault = {"name": "polarisation", "components": ["fibre"], "duration_us": 20_000_000}
    fault |= {"period_us": None, "share": 0, "fault": "it is too long"}
    first = booking(1, [(2, 6), (160, 161)], group="optics")
    pages = [
        page(first, more=True, maintenance=[outage()], calibrations=[fault]),
        page(booking(2, [(6, 30)], reason="at_risk", truncated=True)),
    ]
    done = ctl("calendar", calendar=lambda asked: pages[asked["after"]])
    rows = [re.split(r"  +", line) for line in done.stdout.splitlines()[3:7]]
    assert [[*row[:3], row[-1]] for row in rows] == [
        ["Mon 2027-03-22 14:00 CET", "18:00 CET", "demand 1, optics", "pauses for 6d10h"],
        ["Mon 2027-03-22 18:00 CET", "Tue 2027-03-23 18:00 CET", "demand 2", "accepted, at risk"],
        ["Tue 2027-03-23 08:00 CET", "10:00 CET", "maintenance cryostat", "-"],
        ["Mon 2027-03-29 05:00 CEST", "06:00 CEST", "demand 1, optics", "-"],
    ]
    assert "not run: it is too long" in done.stdout
    assert "demand 2 is cut off at Tue 2027-03-23 18:00 CET" in done.stderr


def test_icalendar_keeps_names_as_text_and_an_amended_demand_its_uid(ctl):
    def exported(first_hour):
        held = demand(status="accepted")
        held["agreement"]["first_interval"] = (NOW + first_hour * HOUR) // 1_000_000
        view = page(booking(1, [(first_hour, 6), (8, 9)], session=HOSTILE), maintenance=[outage()])
        listed = {"demands": [held], "more": False}
        *lines, last = ctl("calendar --ics", calendar=view, list_demands=listed).stdout_bytes.split(
            b"\r\n"
        )
        assert last == b""
        assert all(len(line) <= 75 and line.decode().isprintable() for line in lines)
        return b"\n".join(lines).decode().replace("\n ", "").split("\n")

    before, after = exported(2), exported(3)
    assert (before[0], before[-1]) == ("BEGIN:VCALENDAR", "END:VCALENDAR")
    assert before.count("END:VEVENT") == before.count("DTSTAMP:20270322T110000Z") == 3
    assert len({line for line in before if line.startswith("UID:")}) == 3
    assert [pair for pair in zip(before, after, strict=True) if pair[0] != pair[1]] == [
        ("DTSTART:20270322T130000Z", "DTSTART:20270322T140000Z")
    ]
    session = r'=1+1\;"a"\,\\b\\r\nEND:VEVENT\\x1b[2J' + HOSTILE[-60:]
    assert f"SUMMARY:demand 1: alice and bob ({session})" in before


def test_csv_keeps_names_as_text_and_dropped_days_are_told(ctl):
    counts = {"demands": 2, "packets": 30, "promised_us": 1_500_000, "bonus_us": 0}
    rows = [{"name": name} | counts for name in ("", " @sum", "a;=b", HOSTILE)]
    done = ctl("usage --csv", usage={"rows": rows, "kept_from_day": "2027-03-10"})
    header, *read = csv.reader(io.StringIO(done.stdout))
    assert header == ["name", "demands", "packets", "promised_s", "bonus_s"]
    assert read[0] == ["", "2", "30", "1.5", "0.0"]
    assert [row[0][:6] for row in read[1:]] == ["' @sum", "a;=b", "'=1+1;"]
    assert read[3][0].isprintable() and '"a;=b"' in done.stdout
    assert "before 2027-03-10 are not counted" in done.stderr


def test_a_windows_length_is_given_or_twice_what_is_needed(ctl, scripted):
    def too_soon(asked):
        reason = {"code": "expiry_too_soon", "message": "no"}
        reason["earliest_expiry_us"] = asked["demand"]["start_us"] + HOUR // 2 - 5
        return {"status": "failed", "agreement": None, "reason": reason}

    for options, (from_hour, length) in {
        "": (0, 1),
        "--from 48h --duration 3h": (48, 3),
        "--from 48h --expiry 2h": (48, 2),
        "--start 2h --expiry 6h": (2, 4),
        "--from tomorrow --expiry 2027-03-23T05:00": (12, 5),
    }.items():
        ctl(f"free {TERMS} {options}", quote=too_soon)
        asked = scripted.of("free")[-1]
        assert asked["from_us"] == NOW + from_hour * HOUR
        assert asked["demand"]["expiry_us"] - asked["demand"]["start_us"] == length * HOUR


def test_a_rejections_earliest_start_can_be_typed_back_exactly(ctl, scripted):
    start_us, expiry_us = NOW + 6 * HOUR + 500_000, NOW + 8 * HOUR + 500_000
    reason = {"code": "no_capacity", "message": "full", "in_the_way": [3, 7]}
    reason |= {"full_from_us": NOW + 2 * HOUR, "full_until_us": NOW + 6 * HOUR}
    reason |= {"earliest_start_us": start_us, "earliest_expiry_us": expiry_us}
    rejection = {"code": "no_capacity", "message": "full", "reason": reason}
    shown = ctl("amend 1 -n 50", 1, amend=rejection).stdout
    assert re.search(r"full +Mon 2027-03-22 14:00 CET to 18:00 CET", shown)
    assert "demand 3, demand 7" in shown and "earliest expiry" not in shown
    ctl(f"quote {TERMS} {re.search(r'earliest start +(.*)', shown)[1]}")
    asked = scripted.of("quote")[0]["demand"]
    assert (asked["start_us"], asked["expiry_us"]) == (start_us, expiry_us)
    data = json.loads(ctl("amend 1 -n 50 --json", 1, amend=rejection).stdout)
    assert data["error"]["reason"]["in_the_way"] == [3, 7]


@pytest.mark.parametrize(
    ("terminal", "flag", "typed", "goes_on"),
    [
        (False, "", "n\n", True),
        (True, "--yes", "", True),
        (True, "", "y\n", True),
        (True, "", "\n", False),
    ],
)
def test_displacing_is_shown_first_and_asked_on_a_terminal(
    ctl, scripted, monkeypatch, terminal, flag, typed, goes_on
):
    monkeypatch.setattr("agents.ctl.consent.on_terminal", lambda: terminal)
    monkeypatch.setattr("agents.ctl.consent._answer", AsyncMock(return_value=typed.encode()))
    foreseen, real = {"displaced": [hit(3, "paused")]}, {"displaced": [hit(4, "cancelled")]}
    accepted, late = demand(status="accepted", expiry_us=NOW + HOUR), {"attempts_until_us": NOW}
    answers = {
        "quote": accepted | foreseen,
        "submit": accepted | real,
        "add_maintenance": lambda asked: late | (foreseen if asked["preview"] else real),
    }
    for line in (f"submit {TERMS} --expiry 1h --preempt", f"{OUTAGE} --start now --duration 1h"):
        done = ctl(f"{line} {flag}", 0 if goes_on else 1, **answers)
        assert re.search(r"would make way +demand 3 \(carol and dave\): paused", done.stderr)
        assert ("[y/N]" in done.stderr) == (terminal and not flag)
        assert bool(re.search(r"made way +demand 4 .*: cancelled", done.stdout)) == goes_on
    assert "may have attempts until Mon 2027-03-22 12:00 CET" in done.stderr
    assert [each["preempt"] for each in scripted.of("submit")] == [True] * goes_on
    assert len(scripted.of("add_maintenance")) == 1 + goes_on


@pytest.mark.parametrize(("typed", "exit_code"), [(b"y\n", 0), (None, 130)], ids=["yes", "ctrl-c"])
def test_a_real_terminal_is_asked_and_can_interrupt(scripted, typed, exit_code):
    scripted.answers["register"] = lambda asked: scripted.welcome(asked) | {"features": [CALENDAR]}
    scripted.answers["add_maintenance"] = lambda _: {"displaced": [], "attempts_until_us": None}
    line = f"-m agents.ctl.main {OUTAGE} --start now --end 1h -e {scripted.endpoint} --timeout 30"
    ours, theirs = pty.openpty()
    process = subprocess.Popen([sys.executable, *line.split()], stdin=theirs, stderr=theirs)
    os.close(theirs)
    try:
        shown = b""
        while b"[y/N]" not in shown:
            shown += os.read(ours, 4096)
        if typed:
            os.write(ours, typed)
        else:
            process.send_signal(signal.SIGINT)
        assert process.wait(60) == exit_code
    finally:
        process.kill()
        os.close(ours)
    assert len(scripted.of("add_maintenance")) == 1 + bool(typed)


def test_trouble_ahead_shows_in_status_nodes_and_demands(ctl):
    status = dict.fromkeys(StatusView.model_fields, 1) | {"policy": "", "admission": ""}
    status |= {"demands": {}, "components": 2, "calibration_faults": {"laser": "it is too long"}}
    status |= {"connection_fault": "the limit is reached"}
    shown = ctl("status", status=status).stdout
    assert "overloaded" in shown and "the limit is reached" in shown
    for words in ("1 of 2 up, 1 in maintenance", "1 booking could not", "laser is not run: it is"):
        assert words in shown
    node = node_view(connected=False, maintenance="splice")
    assert "in maintenance (splice)" in ctl("nodes", nodes={"nodes": [node]}).stdout
    breach = {"code": "breached", "message": "slow"}
    held = demand(status="accepted", start_us=NOW + HOUR, reason=breach)
    shown = ctl("demands", list_demands={"demands": [held], "more": False}).stdout
    assert re.search("accepted, breached .* Mon 2027-03-22 13:00 CET", shown)
    held["agreement"] |= {"served_intervals": 5, "pauses": [[5, 6]]}
    shown = ctl("demand 1", get_demand=held).stdout
    assert re.search("5 of 7, which is 5s\npause +Thu 1970-01-01 01:00:05 CET to 01:00:07", shown)


def test_a_shared_option_may_stand_between_a_group_and_its_command(ctl):
    shown = ctl("maintenance --json list", list_maintenance={"maintenance": [outage()]}).stdout
    assert json.loads(shown)["maintenance"][0]["name"] == "cryostat"
