from dataclasses import replace

import pytest

from arqond.files import demands
from arqond.files.demands import DemandRow, read_demands
from arqond.model.demand import NO_EXPIRY, UNCOUNTED, Demand
from arqond.reading.errors import FileError

HEADER = "name,source,destination,pairs,window_s,min_fidelity,minsep_s,instances,submit_s,expiry_s"
ROW = "qkd,a,b,2,1.125,0.85,0.5,7880,12,32955"
UNCOUNTED_ROW = ROW.replace("7880", "")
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
    "own columns like the newer": f"{HEADER},shared,share_of_cost,stream_id,team\n{ROW},yes,5%,7,1",
    "spare cells": f"{HEADER}\n{ROW},,",
    "row commented out": f"{TEXT}# {ROW}",
    "other spellings": TEXT.replace("0.85", "85%").replace("7880", "7.88E+03"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_reads_however_it_was_saved(write, form):
    assert read_demands(write(SAVED_AS[form]), pytest.fail) == [
        DemandRow("qkd", 12_000_000, DEMAND)
    ]


@pytest.mark.parametrize(
    ("cells", "stream"),
    [("true,TRUE,Yes,1,1.0,WAHR,vrai,Истина", True), (",False,no,0,FALSCH,Onwaar,Fałsz", False)],
)
def test_stream_is_read_as_people_and_spreadsheets_write_it(write, cells, stream):
    rows = (f"{number}{ROW},{cell}" for number, cell in enumerate(cells.split(",")))
    found = read_demands(write("\n".join([f"{HEADER},stream", *rows])))
    assert {(row.demand.stream, row.demand.share) for row in found} == {(stream, None)}


@pytest.mark.parametrize("cell", ["999999999999999", "999 999 999 999 999", "9.99999999999999E+14"])
def test_a_streams_count_is_read_exactly(write, cell):
    (row,) = read_demands(write(f"{HEADER},stream\n{ROW.replace('7880', cell)},true"))
    assert row.demand.instances == 10**15 - 1


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER},share\n{UNCOUNTED_ROW},0.125",
        f"{HEADER},stream,share\n{UNCOUNTED_ROW},true,12.5%",
        f"{HEADER},stream,Share (%)\n{UNCOUNTED_ROW},,12.5",
        f"{HEADER},Share (%)\n{UNCOUNTED_ROW},12.5 %",
        LOCAL.replace("instances", "share").replace("7880", "0,125"),
    ],
)
def test_a_share_stands_in_place_of_instances(write, text):
    (row,) = read_demands(write(text))
    assert row.demand == replace(DEMAND, instances=UNCOUNTED, stream=True, share=0.125)


def test_a_share_of_zero_needs_no_expiry(write):
    text = TEXT.replace("instances", "share").replace("7880", "0").replace(",32955", "")
    for each in text, text.replace(",expiry_s", ""):
        (row,) = read_demands(write(each))
        assert (row.demand.share, row.demand.expiry_us) == (0, NO_EXPIRY)


@pytest.mark.parametrize("heading", ["Streams", "steam", "is_stream"])
def test_a_column_that_may_be_a_slip_for_stream_gets_a_warning(write, heading):
    warnings = []
    (row,) = read_demands(write(f"{HEADER},{heading}\n{ROW},yes"), warnings.append)
    assert row.demand == DEMAND
    assert [f"the column {heading!r} is ignored" in each for each in warnings] == [True]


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
        (TEXT.replace("instances,", ""), 1, "lacks instances"),
        (f"{HEADER},share,share\n{UNCOUNTED_ROW},1,1", 1, "share twice"),
        (f"{HEADER},share\n{UNCOUNTED_ROW},", 2, "no value for instances"),
        (f"{HEADER},share\n{ROW},0", 2, "both instances and a share"),
        (f"{HEADER},share\n{UNCOUNTED_ROW},half", 2, "share 'half' is not a number"),
        (f"{HEADER},share\n{UNCOUNTED_ROW},0,5", 2, "12 cells under 11"),
        (f"{HEADER},share\n{UNCOUNTED_ROW.replace('32955', '')},0.5", 2, "only a share of 0"),
        (f"{HEADER},share,stream\n{UNCOUNTED_ROW},0.5,no", 2, "always a stream"),
        (f"{HEADER},stream\n{ROW},optics", 2, "rename the column stream if it is your own"),
        (TEXT.replace("7880", "1e19"), 2, "beyond the limit"),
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
