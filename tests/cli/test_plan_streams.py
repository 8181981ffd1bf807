"""`arqond plan` with streams, shares and channels."""

from collections import defaultdict
from functools import cache
from itertools import pairwise

import pytest

from tests.support.checkout import ETC
from tests.support.patience import patient
from tests.support.plan_command import plan_json, run

pytestmark = patient

NETWORK, DEMANDS = ETC / "labs/multiplexed.toml", ETC / "labs/multiplexed.csv"
FLAGS = "--interval", 30, "--schedule", 10
T_US = 30 * 10**6
SHARES = "name,source,destination,pairs,window_s,min_fidelity,minsep_s,share,submit_s,expiry_s\n"


@cache
def example(policy="packed"):
    report = plan_json(NETWORK, DEMANDS, *FLAGS, "--policy", policy)
    return {each["name"]: each for each in report["demands"]}, report["schedule"]["attempts"]


def lines(*words):
    return [" ".join(line.split()) for line in run(*words).stdout.splitlines()]


def test_streams_and_shares_give_the_rate_to_expect():
    stream, share, idle = (example()[0][name] for name in ("bell-test", "alignment", "idle-keys"))
    assert [(each["stream"], each["share"]) for each in (stream, share, idle)] == [
        (True, None),
        (True, 0.6),
        (True, 0),
    ]
    assert stream["packet_rate_hz"] * 30 * stream["served_intervals"] == pytest.approx(3e9, 0.01)
    packets = share["packets_per_attempt"] * share["attempts_per_interval"]
    assert packets / 30 == pytest.approx(share["packet_rate_hz"]) == pytest.approx(6e5, 0.01)
    assert (idle["packet_rate_hz"], idle["peak_packet_rate_hz"]) == (0, pytest.approx(1e6))


@pytest.mark.parametrize("policy", ["packed", "direct"])
def test_attempts_have_their_own_ends_and_share_no_channel(policy):
    decisions, attempts = example(policy)
    on_channel, lengths_us = defaultdict(list), defaultdict(set)
    for attempt in attempts:
        agreed = decisions[attempt["demand"]]
        lengths_us[attempt["demand"]].add(attempt["end_us"] - attempt["start_us"])
        for channel in zip(agreed["path"], agreed["channels"], strict=True):
            on_channel[channel].append((attempt["start_us"], attempt["end_us"]))
    for spans in on_channel.values():
        assert all(a[1] <= b[0] for a, b in pairwise(spans)) and spans[-1][1] <= T_US
    assert {("source", 0), ("source", 1), ("alice", 1)} <= on_channel.keys()
    assert len(lengths_us["alignment"]) > 1 and lengths_us["idle-keys"]


def test_the_tables_give_no_count_for_a_share_and_a_mean_over_channels():
    decisions, attempts = example()
    shown = lines(NETWORK, DEMANDS, *FLAGS)
    for start in "bell-test 3,000,000,000 packets", "alignment 60% of", "idle-keys idle time only":
        assert any(line.startswith(start) for line in shown)
    assert "alice[1] > source[1] > carol" in "\n".join(shown)
    assert str(2**60) not in f"{shown}{decisions}".replace(",", "")
    minimal, bonus = (
        sum(each["end_us"] - each["start_us"] for each in attempts if each["bonus"] is kind)
        for kind in (False, True)
    )
    assert f"source 3 {100 * minimal / 3 / T_US:.3g} {100 * bonus / 3 / T_US:.3g}" in shown


def test_the_counter_offers_are_accepted(tmp_path):
    decisions, shown = example()[0], lines(NETWORK, DEMANDS, *FLAGS)
    assert decisions["tomography"]["fits_as_stream"]
    assert any(line.startswith("tomography") and "fit as a stream" in line for line in shown)
    share = min(offer["share"] for offer in decisions["second-alignment"]["offers"])
    assert any(line.startswith("second-alignment") and f"share {share}" in line for line in shown)
    file = tmp_path / "demands.csv"
    for index, old, new in (3, "1000000000,,", "1000000000,true,"), (4, "50%", str(share)):
        file.write_text(DEMANDS.read_text().replace(old, new))
        assert plan_json(NETWORK, file, "--interval", 30)["demands"][index]["status"] == "accepted"


def test_a_rejection_says_that_a_stream_would_fit(tmp_path):
    file = tmp_path / "demands.csv"
    rows = "most,bob,carol,1,1,0.5,0,0.9,0,600,\nrest,bob,dave,1,1,0.5,0,,0,600,5000\n"
    file.write_text(SHARES.replace("\n", ",instances\n") + rows)
    rest = plan_json(NETWORK, file, *FLAGS)["demands"][1]
    assert (rest["code"], rest["fits_as_stream"]) == ("no_capacity", True)
    assert any(line.startswith("rest bob 90 stream true") for line in lines(NETWORK, file, *FLAGS))


def test_an_idle_share_alone_is_charted_and_does_not_reach_every_maintenance(tmp_path):
    file = tmp_path / "demands.csv"
    file.write_text(f"{SHARES}idle,nv-1,nv-2,1,1,0.5,0,0,0,\n")
    result = run(ETC / "labs/three-sites.toml", file, "--interval", 30, "--html", tmp_path / "p")
    assert "the maintenance cryostat is ignored" in result.stderr
    assert "Interval 3 has 1 attempt, 1 of them bonus." in result.stdout
