"""How `arqonctl` takes and shows streams, shares and channels, against a scripted daemon."""

import json
import re
import shlex

import msgpack
import pytest
from typer.testing import CliRunner

from agents import UNCOUNTED
from agents.ctl.main import app
from arqond.model.features import CALENDAR, CHANNELS, STREAM
from arqond.model.time import TEN_YEARS_US
from arqond.protocol.schedule import encode_schedule
from tests.support.scripted_daemon import demand, node_view, schedule, task

PAIR = "alice bob -f 0.8"
RATES = {"packets_per_attempt": 250.0, "packet_rate_hz": 2500.0, "peak_packet_rate_hz": 9500.0}


def share(id=1, part=0.25, status="accepted", **fields):
    made = demand(id, status="accepted", stream=True, share=part, instances=UNCOUNTED, packets=70)
    made["agreement"] |= RATES | {"channels": [0, 2, 1], "instances": 0}
    if not part:
        made["agreement"] |= {"attempts_per_interval": 0, "packet_rate_hz": 0.0}
    return made | {"status": status, "reported": {"alice": 70, "bob": 71}} | fields


@pytest.fixture
def ctl(scripted):
    scripted.features = [CALENDAR, STREAM, CHANNELS]
    results = {
        **dict.fromkeys(["submit", "get_demand", "amend"], share()),
        "quote": {"status": "accepted", "agreement": share()["agreement"], "reason": None},
        "free": {"room": [], "truncated": False, "windows": [{"from_us": 0, "until_us": 10**9}]},
    }

    def run(line, exit_code=0, **answers):
        for kind, result in (results | answers).items():
            scripted.answers[kind] = lambda _, fixed=result: fixed
        settings = {"ARQON_ENDPOINT": scripted.endpoint, "ARQON_TIMEOUT": "30s", "ARQON_KEY": ""}
        done = CliRunner().invoke(app, shlex.split(line), env=settings, catch_exceptions=False)
        assert done.exit_code == exit_code, done.output
        assert "--json" in line or str(UNCOUNTED) not in done.output
        return re.sub(" +", " ", done.output)

    return run


@pytest.mark.parametrize("command", ["submit", "quote", "free"])
def test_streams_and_shares_reach_the_wire(ctl, scripted, command):
    for options, sent in {
        "-n 5 --expiry 1h": (5, None, None),
        "-n 5 --stream --expiry 1h": (5, True, None),
        "--share 0.07 --expiry 1h": (None, None, 0.07),
        "--share 7% --stream --expiry 1h": (None, True, 0.07),
        "--share 0": (None, None, 0),
    }.items():
        ctl(f"{command} {PAIR} {options}")
        asked = scripted.of(command)[-1]["demand"]
        assert tuple(map(asked.get, ["instances", "stream", "share"])) == sent


def test_a_share_is_amended(ctl, scripted):
    assert "share 25%" in ctl("amend 1 --share 25%")
    assert scripted.of("amend")[0]["share"] == 0.25


def test_what_cannot_be_meant_is_refused(ctl, scripted):
    for typed in ("25", "101%", "-0.1", "nan", "half", "0,5", "5%%", ""):
        assert "--share is from 0 to 1" in ctl(f"quote {PAIR} --expiry 1h --share '{typed}'", 2)
    for line, said in {
        f"submit {PAIR} --expiry 1h --stream": "give --instances or --share",
        f"submit {PAIR} --expiry 1h -n 5 --share 1": "not both",
        f"submit {PAIR} --share 0.5": "give --expiry; only --share 0",
        f"free {PAIR} -n 5 --share 1": "not both",
        f"free {PAIR} --stream": "give --instances",
    }.items():
        assert said in ctl(line, 2)
    scripted.features = [CALENDAR]
    assert "upgrade arqond" in ctl(f"submit {PAIR} --share 0", 4)
    assert scripted.of("submit") == scripted.of("quote") == []


def test_a_share_shows_its_rate_and_no_total(ctl):
    quoted = ctl(f"quote {PAIR} --share 25% --expiry 1h")
    for words in ("about 250 packets", "rate 2,500 packets a second", "channels 0 > 2 > 1"):
        assert words in quoted
    assert "service error" not in quoted
    ended = ctl("demand 1 --wait", get_demand=share(status="satisfied"))
    assert "packets 70 (alice: 70, bob: 71)" in ended

    idle = share(2, 0, expiry_us=TEN_YEARS_US)
    shown = ctl("demand 2", get_demand=idle)
    for words in (
        "expiry none",
        "would be idle",
        "rate 9,500 packets a second while it gen",
    ):
        assert words in shown
    rows = ctl("demands", list_demands={"demands": [share(), idle, demand(3)], "more": False})
    for words in ("bob 70 share 25% 2,500 ", "bob 70 share 0% - - ", "bob 0/5 - - "):
        assert words in rows


def test_a_rejection_offers_a_stream_or_a_smaller_share(ctl):
    offers = [{"expiry_us": 0, "instances": UNCOUNTED, "share": 2 / 3}]
    reason = {"code": "no_capacity", "message": "full", "fits_as_stream": True, "offers": offers}
    rejected = {"status": "rejected", "agreement": None, "reason": reason}
    shown = ctl(f"quote {PAIR} --share 1 --expiry 1h", 1, quote=rejected)
    assert "accepted with --stream" in shown
    assert "counter-offer --share 66.6666% --expiry" in shown


def test_the_calendar_names_a_bookings_kind_and_channels(ctl):
    booking = {"demand": 1, "status": "accepted", "reason": None, "session": "", "group": None}
    booking |= {"source": "alice", "destination": "bob", "path": ["alice", "egi", "bob"]}
    booking |= {"revision": 0, "share": 0.25, "truncated": False}
    booking |= {"periods": [{"from_us": 0, "until_us": 10**9}]}
    answers = {
        "calendar": {"bookings": [booking], "more": False, "maintenance": [], "calibrations": []},
        "list_demands": {"demands": [share()], "more": False},
    }
    assert re.search("demand 1, share 25% .* on channels 0 > 2 > 1", ctl("calendar", **answers))
    assert "kind: share 25%" in ctl("calendar --ics", **answers)
    (listed,) = json.loads(ctl("calendar --json", **answers))["bookings"]
    assert (listed["stream"], listed["asked_share"], listed["channels"]) == (True, 0.25, [0, 2, 1])


def test_nodes_and_schedules_show_channels(ctl):
    nodes = [node_view(channels=4), node_view(name="bob", features=["stream"])]
    shown = ctl("nodes", nodes={"nodes": nodes})
    assert re.search(r"egi .* 1 of 4 -\nbob .* 1 stream\n", shown)

    tasks = [task(1, stream=True), task(2, channel=1), task(None, calibration="relock")]
    rows = [(0, 0, 900_000), (1, 0, 200_000), (2, 900_000, 10**6)]
    held = msgpack.unpackb(encode_schedule(schedule(1, rows, tasks)))
    shown = ctl("schedule egi", get_schedule=held)
    for words in ("100% busy on channel 0, 30% busy on channel 1", "0 minimal, stream", "all cal"):
        assert words in shown
    attempts = json.loads(ctl("schedule egi --json"))["attempts"]
    assert [(each["stream"], each["channel"]) for each in attempts[:2]] == [(True, 0), (False, 1)]
