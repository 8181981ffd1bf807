"""The demand that docs/concepts.md works through, against `arqond plan`."""

import re
from itertools import pairwise

from scipy.stats import binom

from tests.support.checkout import ETC, ROOT, manual
from tests.support.plan_command import plan_json

PAGE = " ".join(manual("concepts.md").split())
PICTURE = (ROOT / "docs/images/concepts.svg").read_text()


def test_the_worked_demand_has_the_numbers_that_the_controller_gives_it(tmp_path):
    terms = dict(re.findall(r"\| `(\w+)` \| ([\d.]+) \|", PAGE))
    row = {"name": "run", "source": "nv-1", "destination": "nv-2", "submit_s": "0"} | terms
    (demands := tmp_path / "run.csv").write_text(f"{','.join(row)}\n{','.join(row.values())}\n")
    options = "--interval", 30, "--schedule", 3, "--zero", "2027-01-04T00:00Z"
    report = plan_json(ETC / "labs/three-sites.toml", demands, *options)
    (got,), attempts = report["demands"], report["schedule"]["attempts"]
    each, intervals = got["attempts_per_interval"], got["served_intervals"]
    chance, bonus = got["success_probability"], sum(attempt["bonus"] for attempt in attempts)
    attempt_ms, setup_ms = round(got["attempt_us"] / 1000), got["setup_us"] // 1000
    claims = [
        f"{got['rate_hz']:g} pairs a second at a fidelity of {got['fidelity']}",
        f"a set-up of {setup_ms} ms",
        f"{intervals} intervals, from {got['first_interval']} to {got['last_interval']}",
        f"{attempt_ms} ms, which yields a packet with a chance of {chance:.3f}",
        f"With {each} attempts in each interval, you get {each * intervals} in all",
        f"can expect {each * intervals * chance:.0f} packets",
        f"one in {1 / got['service_error']:,.0f} by default. With {each - 1} in each",
        f"reserve {each * attempt_ms / 30_000:.0%} of",
        f"also get {bonus} *bonus*",
    ]
    assert [claim for claim in claims if claim not in PAGE] == []
    misses = [
        binom.cdf(int(terms["instances"]) - 1, n * intervals, chance) for n in (each, each - 1)
    ]
    assert misses[0] < got["service_error"] < misses[1]

    assert got["path"] == ["nv-1", "station", "nv-2"]
    assert {b["start_us"] - a["end_us"] for a, b in pairwise(attempts)} == {10**6}
    labels = [
        f">{each} promised attempts<",
        f">{bonus} bonus attempts<",
        f">set-up, {setup_ms} ms<",
        f">generation, {attempt_ms - setup_ms} ms<",
    ]
    assert [label for label in labels if label not in PICTURE] == []
