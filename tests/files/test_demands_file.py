from dataclasses import replace

import pytest

from arqond.files import demands
from arqond.files.demands import DemandRow, read_demands
from arqond.model.demand import Demand
from arqond.reading.errors import FileError

HEADER = "name,source,destination,pairs,window_s,min_fidelity,minsep_s,instances,submit_s,expiry_s"
ROW = "qkd,a,b,2,1.125,0.85,0.5,7880,12,32955"
TEXT = f"{HEADER}\n{ROW}\n"
LOCAL = TEXT.replace(",", ";").replace(".", ",")
DEMAND = Demand("a", "b", 2, 1_125_000, 0.85, 500_000, 7880, 32_955_000_000, session="qkd")

SAVED_AS = {
    "clean": TEXT,
    "windows": "\ufeff" + TEXT.replace("\n", "\r\n"),
    "unicode text": TEXT.replace(",", "\t").encode("utf-16"),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": LOCAL,
    "grouped with points": LOCAL.replace("7880", "7.880").replace("32955", "32.955,0"),
    "grouped with commas": TEXT.replace("7880", '"7,880"').replace("32955", "32 955"),
    "title": f"sep=,\nDemands, for the spring\n\n{TEXT}",
    "empty rows and comments": f"# {HEADER}\n{HEADER}\n,,,\n# first, QKD\n{ROW}\n\n",
    "joined files": f"{HEADER}\n{HEADER}\n{ROW}",
    "headings": f"{HEADER.replace('_s', ' (s)').replace('_', ' ').title()}\n{ROW}",
    "spaces and quotes": TEXT.replace("a,b", '"a", "b" ').replace(",", " , "),
    "more columns": f',{HEADER},notes,\n0,{ROW},"two\nlines",',
    "other order": "\n".join(",".join(line.split(",")[::-1]) for line in (HEADER, ROW)),
    "units": TEXT.replace("1.125", "1.125 s").replace(",12,", ",\uff11\uff12s,"),
    "status column": f"{HEADER},status\n{ROW},new",
    "spare cells": f"{HEADER}\n{ROW},,",
    "row commented out": f"{TEXT}# {ROW}",
    "other spellings": TEXT.replace("0.85", "85%").replace("7880", "7.88E+03"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_reads_however_it_was_saved(write, form):
    assert read_demands(write(SAVED_AS[form])) == [DemandRow("qkd", 12_000_000, DEMAND)]


def test_optional_columns_may_be_empty(write):
    text = f"{HEADER},start_s,service_error\n{ROW},60,1e-3\n{ROW.replace('qkd', 'next')},,"
    first, second = read_demands(write(text))
    assert first.demand == replace(DEMAND, start_us=60_000_000, service_error=0.001)
    assert second.demand == replace(DEMAND, session="next")


def test_seconds_that_look_like_a_date_can_be_given_with_their_unit(write):
    (row,) = read_demands(write(TEXT.replace("32955", "20261226 s").replace("7880", "20261226")))
    assert (row.demand.expiry_us, row.demand.instances) == (20_261_226 * 10**6, 20_261_226)


def test_values_are_left_for_registration_to_judge(write):
    (row,) = read_demands(write(f"{HEADER}\nx,nobody,nobody,0,-1,7,-1,-5,0,-3"))
    assert row.demand == Demand("nobody", "nobody", 0, -(10**6), 7, -(10**6), -5, -3e6, session="x")


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", None, "no header line"),
        (ROW, None, "no header line"),
        (b"PK\x03\x04", None, "workbook"),
        (TEXT.replace("pairs,", ""), 1, "lacks pairs"),
        (TEXT.replace("window_s", "window_ms"), 1, "did you mean window_s?"),
        (f"{HEADER},start\n{ROW},5", 1, "did you mean start_s?"),
        (f"{HEADER},pairs\n{ROW},5", 1, "pairs twice"),
        (f"Title\n{TEXT}\n{ROW}", 5, "taken by line 3"),
        (TEXT.replace("0.85", "0,85"), 2, "11 cells under 10 columns"),
        (TEXT.replace(",32955", ""), 2, "no value for expiry_s"),
        (TEXT.replace("0.85", "nan"), 2, "min_fidelity 'nan' is not a number"),
        (TEXT.replace("7880", "7.5"), 2, "not a whole number"),
        (TEXT.replace("32955", "1e300"), 2, "beyond the limit"),
        (TEXT.replace(",12,", ",-1,"), 2, "before time zero"),
        (TEXT.replace("qkd", '"qkd') + ROW, 2, "does not close"),
        (TEXT.replace("qkd", "q\x1bkd"), 2, "control character"),
        (TEXT.replace("qkd", "#qkd"), 2, "a value or a comment"),
        (TEXT.replace("1.125", "5 ms"), 2, "times are in seconds"),
        (TEXT.replace("32955", "20261226"), 2, "looks like a date"),
        (TEXT.replace("32955", "20261226.0"), 2, "looks like a date"),
        (TEXT.replace("32955", '"20,261,226"'), 2, "looks like a date"),
        (TEXT.replace("32955", "26122026"), 2, "looks like a date"),
        (f"{HEADER},start_s\n{ROW},202612260800", 2, "write 202612260800 s"),
        (TEXT.replace("32955", "2026-12-26 08:00"), 2, "seconds from time zero"),
        (TEXT.replace("32955", "26.12.2026"), 2, "seconds from time zero"),
        (f"{HEADER},start_s\n{ROW.replace('0.85', '0,85')},", 2, "12 cells under 11"),
        (LOCAL.replace("1,125", "1.125"), 2, "write 1125 or 1,1250"),
    ],
)
def test_an_error_has_its_line_and_cause(write, text, line, cause):
    with pytest.raises(FileError) as caught:
        read_demands(write(text))
    assert caught.value.line == line
    assert cause in caught.value.cause


def test_the_count_is_limited(write, monkeypatch):
    monkeypatch.setattr(demands, "MAX_DEMANDS", 2)
    with pytest.raises(FileError, match="limit of 2 demands"):
        read_demands(write(f"{TEXT}x{ROW}\ny{ROW}"))
