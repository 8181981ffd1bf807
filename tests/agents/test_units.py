from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from agents import BadArgument, to_datetime
from agents.client.terms import terms
from agents.ctl import formatting
from agents.units import duration_us, moment_text, moment_us

NEW_YEAR_US = 1_893_456_000_000_000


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


def test_what_arqonctl_prints_can_be_typed_back():
    for microseconds in (0, 1500, 90_000_000, 3_600_000_000, 5_400_000_000, 90_000_000_000):
        assert duration_us(formatting.duration(microseconds)) == microseconds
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
    ]:
        with pytest.raises(BadArgument, match=said):
            terms(0, "bob", **usual | change)


def test_a_misspelt_or_missing_term_is_an_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'min_sep'"):
        terms(0, "bob", instances=5, expiry="1h", min_fidelity=0.5, min_sep="1s")
    with pytest.raises(TypeError, match="missing keyword argument 'expiry'"):
        terms(0, "bob", instances=5, min_fidelity=0.5)
