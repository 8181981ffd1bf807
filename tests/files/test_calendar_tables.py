"""The network file's calibration periods, maintenance and groups."""

import json
from dataclasses import replace

import pytest
from pydantic import TypeAdapter

from arqond.files.network import format_network, read_network
from arqond.model.maintenance import Maintenance
from arqond.model.network import Calibration, Group, Network
from arqond.reading.errors import FileError

TEXT = """\
egi.i = { hub = "hub", rate_hz = 10, fidelity = 0.9 }
end_node = { ann.egis = ["i"], ben.egis = ["i"], cat.egis = ["i"] }

[calibration.lock]
components = ["i"]
duration_s = 20
period_s = 600

[maintenance.cryostat]
components = ["hub", "ann"]
start = 2027-01-05T08:00:00
timezone = "Europe/Amsterdam"
duration_s = 7200
repeat = "FREQ=WEEKLY"

[group.optics]
members = ["ann", "ben"]
max_share = 0.5
bonus_weight = 0

[group."[b]ions"]
members = ["cat"]
"""
START, ZONE = "2027-01-05T08:00:00", 'timezone = "Europe/Amsterdam"\n'
WEEKLY = Maintenance(
    ("hub", "ann"), 1_799_132_400 * 10**6, 7200 * 10**6, "Europe/Amsterdam", "FREQ=WEEKLY"
)


def test_the_tables_are_read(write):
    network = read_network(write(TEXT))
    assert network.calibrations == {"lock": Calibration(("i",), 20 * 10**6, period_us=600 * 10**6)}
    assert network.maintenance == {"cryostat": WEEKLY}
    assert network.groups == {"optics": Group(("ann", "ben"), 0.5, 0), "[b]ions": Group(("cat",))}


@pytest.mark.parametrize(
    ("start", "zone", "timezone", "later_us"),
    [
        ("2027-01-05 08:00:00.25", ZONE, "Europe/Amsterdam", 250_000),
        ("2027-01-05T08:00:00+01:00", ZONE, "Europe/Amsterdam", 0),
        ("2027-01-05T03:30:00-03:30", "", "-03:30", 0),
        ("2027-01-05T07:00:00Z", "", "UTC", 0),
        ("2027-10-31T02:00:00+01:00", ZONE, "Europe/Amsterdam", (299 * 24 - 6) * 3600 * 10**6),
    ],
)
def test_each_way_to_give_a_start_is_written_and_reads_back(write, start, zone, timezone, later_us):
    network = read_network(write(TEXT.replace(START, start).replace(ZONE, zone)))
    expected = replace(WEEKLY, timezone=timezone, start_us=WEEKLY.start_us + later_us)
    assert network.maintenance["cryostat"] == expected
    assert read_network(write(format_network(network))) == network


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("period_s = 600", "period_s = 600\nevery = 1", 4, "period_s or every, not both"),
        ("period_s = 600", "period_s = 20", 7, "lasts 20 s, so it needs a period_s longer"),
        ('["hub", "ann"]', '["hubb"]', 10, "not declared; did you mean 'hub'?"),
        ('["hub", "ann"]', '["hub", "hub"]', 10, "twice"),
        ('["hub", "ann"]', "[]", 10, "at least one component"),
        (
            ZONE,
            "",
            11,
            "add an offset such as +01:00, or Z for UTC, or set timezone",
        ),
        (START, f"{START}+02:00", 11, "that moment is 2027-01-05T07:00:00+01:00"),
        (START, "2027-03-28T02:30:00", 11, "does not exist in Europe/Amsterdam"),
        (START, "2027-10-31T02:30:00", 11, "clocks go back then; add +02:00 or +01:00"),
        (START, f'"{START}"', 11, "without quotes"),
        (START, "2027-01-05", 11, "no time of day"),
        (START, "08:00:00", 11, "should be a date and a time"),
        (START, "20270105", 11, "should be a date and a time"),
        (START, "2027-01-05T08:00", 11, "write a date and time as"),
        (START, "05/01/2027 08:00", 11, "write a date and time as"),
        (START, "0027-01-05T08:00:00", 11, "not in the years 1970"),
        ("Europe/Amsterdam", "amsterdam", 12, "did you mean Europe/Amsterdam?"),
        ("Europe/Amsterdam", "EST", 12, "has no summer time"),
        ("Europe/Amsterdam", "Etc/GMT+1", 12, "opposite sign"),
        ("Europe/Amsterdam", "localtime", 12, "differs from host to host"),
        ("Europe/Amsterdam", "GMT+1", 12, "or an offset such as +01:00"),
        ("WEEKLY", "WEEKLY;BYDAY=MO", 14, "maintenance 'cryostat': the start, Tuesday"),
        ('["cat"]', '["cat", "ben"]', 22, "'ben', which is in group 'optics'"),
        ('["cat"]', '["i"]', 22, "is an EGI, not an end node"),
        ('["cat"]', '["hub"]', 22, "is a hub, not an end node"),
        ('["cat"]', "[]", 22, "at least one member"),
        ("max_share = 0.5", "max_share = 50", 18, "less than or equal to 1"),
        ("bonus_weight = 0", "bonus_weight = 1001", 19, "less than or equal to 1000"),
    ],
)
def test_an_error_has_its_line_and_cause(write, old, new, line, cause):
    with pytest.raises(FileError) as caught:
        read_network(write(TEXT.replace(old, new)))
    assert cause in caught.value.cause
    assert caught.value.line == line


def test_the_json_of_check_loads_as_the_network(arqond, write):
    report = json.loads(arqond("check", path := write(TEXT), "--json").stdout)
    assert TypeAdapter(Network).validate_python(report["network"]) == read_network(path)
