import random

import pytest

from arqond.gateway.clocks import PeerClock
from arqond.model.time import SECOND_US, Instant

LIMIT_US, PATIENCE_US = 50_000, 5 * SECOND_US


class Line:
    """A peer that beats once a second, and the daemon's opinion of its clock."""

    def __init__(self, offset_us, echoes):
        self.offset_us, self.echoes, self.now_us, self.echo = offset_us, echoes, 0, {}
        self.clock = PeerClock(0, LIMIT_US)

    def beat(self, there_us=100, unread_us=0, back_us=100):
        self.now_us += SECOND_US
        beat = {"clock_us": self.now_us + self.offset_us, **self.echo}
        read_us = self.now_us + there_us + unread_us
        if self.echoes:
            self.echo = {"echo_us": read_us, "echo_clock_us": read_us + back_us + self.offset_us}
        return self.clock.fault(beat, Instant(read_us, read_us), unread_us, PATIENCE_US)


@pytest.mark.parametrize("echoes", [False, True])
def test_no_backlog_makes_a_good_clock_look_off(echoes):
    rng = random.Random(0)
    for offset_us in (-45_000, 0, 45_000):
        line = Line(offset_us, echoes)
        waits_us = [291_000] * 20 + [rng.choice([0, rng.randrange(10**7)]) for _ in range(300)]
        for unread_us in waits_us:
            assert line.beat(unread_us=unread_us, back_us=rng.randrange(10**6)) is None
            assert abs(line.clock.offset_us) <= abs(offset_us) + LIMIT_US // 4


def test_a_round_trip_tells_a_slow_network_from_a_clock_behind():
    slow, behind = Line(0, echoes=True), Line(-80_000, echoes=True)
    assert not any(slow.beat(200_000, 0, 200_000) for _ in range(20))
    assert [behind.beat(), behind.beat()] == [None, "its clock is off by -0.080 s"]


def test_the_offset_is_the_middle_of_the_round_trip():
    line = Line(7000, echoes=True)
    for _ in range(3):
        line.beat(10_000, 0, 10_000)
    assert line.clock.offset_us == 7000


def test_without_a_round_trip_a_clock_behind_by_more_than_the_backlog_is_still_found():
    line = Line(-2 * SECOND_US, echoes=False)
    assert [bool(line.beat(unread_us=300_000)) for _ in range(6)] == [False] * 4 + [True] * 2


@pytest.mark.parametrize("echoes", [False, True])
@pytest.mark.parametrize("offset_us", [-80_000, 80_000])
def test_a_late_heartbeat_does_not_clear_a_bad_clock_but_its_correction_does(offset_us, echoes):
    line = Line(offset_us, echoes)
    for _ in range(7):
        line.beat()
    assert all(line.beat(unread_us=us, back_us=us) for us in (300_000, 300_000, 0, 300_000, 0))
    line.offset_us = 0
    line.beat()
    assert line.beat() is None
