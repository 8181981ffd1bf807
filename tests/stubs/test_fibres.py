import numpy as np
import pytest

from arqond.model.network import Network, PathEntry
from hardware_stubs.plane.fibres import Fibres
from hardware_stubs.plane.messages import Arm, Job, Setting, Shot, Traits, decode, encode

PATH = ("a", "egi", "b")
SURE = Traits(rate_hz=1e9, fidelity=0.9)
LATER_US = 10**9


def job(demand=1, path=PATH, minsep_us=0):
    return Job(demand=demand, path=path, setup_us=10, minsep_us=minsep_us, pairs=1, window_us=100)


def arm_of(component, job, shot, armed_us=0, neighbours=None, **setting):
    at = job.path.index(component)
    beside = job.path[max(at - 1, 0) : at] + job.path[at + 1 : at + 2]
    setting = Setting(job=job, neighbours=neighbours or beside, shots=(shot,), **setting)
    traits = SURE if component.startswith("egi") else Traits()
    return Arm(component=component, armed_us=armed_us, traits=traits, settings=(setting,))


def arm_all(fibres, job, shot, but=None, **setting):
    for component in job.path:
        if component != but:
            fibres.arm(arm_of(component, job, shot, **setting))


def heralds_at(fibres, now_us):
    return {node: [each.herald for each in ended] for node, ended in fibres.settle(now_us).items()}


def packets(fibres, node="a"):
    return [herald.packets for herald in heralds_at(fibres, LATER_US).get(node, [])]


@pytest.fixture
def fibres():
    return Fibres(np.random.default_rng(0))


def test_both_ends_hear_the_outcome_when_the_attempt_has_ended(fibres):
    arm_all(fibres, job(), Shot(7, 3, 1000, 2000))
    assert not fibres.settle(1999)
    heralds = heralds_at(fibres, 2000)
    assert heralds["a"] == heralds["b"] == [(1, 7, 3, True, pytest.approx(0.9))]
    assert (fibres.counts.attempts, fibres.counts.packets, fibres.counts.conflicts) == (1, 1, 0)


@pytest.mark.parametrize("dead", PATH)
def test_a_dead_stub_yields_nothing(fibres, dead):
    arm_all(fibres, job(), Shot(0, 0, 1000, 2000), but=dead)
    assert packets(fibres) == [False]
    assert (fibres.counts.incomplete, fibres.counts.conflicts) == (1, 0)


@pytest.mark.parametrize(("armed_us", "packet"), [(1000, True), (1001, False)])
def test_a_late_stub_yields_nothing(fibres, armed_us, packet):
    shot = Shot(0, 0, 1000, 2000)
    arm_all(fibres, job(), shot, but="egi")
    fibres.arm(arm_of("egi", job(), shot, armed_us))
    assert packets(fibres) == [packet]
    assert fibres.counts.late_arms == (not packet)


def test_a_settled_attempt_is_never_drawn_again(fibres):
    for expected in ([True], []):
        arm_all(fibres, job(), Shot(0, 0, 1000, 2000))
        assert packets(fibres) == expected
    assert fibres.counts.conflicts == 0


def test_a_restarted_stub_may_arm_an_attempt_twice(fibres):
    for _ in range(2):
        arm_all(fibres, job(), Shot(0, 0, 1000, 2000))
    assert packets(fibres) == [True]
    assert fibres.counts.conflicts == 0


@pytest.mark.parametrize("other", [("c", "egi", "d"), ("a", "egi-2", "d")])
@pytest.mark.parametrize(
    ("start_us", "end_us", "count"), [(2000, 3000, 0), (1999, 3000, 1), (1200, 1300, 1)]
)
def test_double_bookings_are_counted_on_links_and_end_nodes(fibres, other, start_us, end_us, count):
    arm_all(fibres, job(), Shot(0, 0, 1000, 2000))
    arm_all(fibres, job(2, other), Shot(0, 1, start_us, end_us))
    fibres.settle(LATER_US)
    assert fibres.counts.double_bookings == fibres.counts.conflicts == count
    assert fibres.counts.packets == 2 - count


def test_a_calibration_books_its_components_and_makes_nothing(fibres):
    arm_all(fibres, job(None, ("egi",)), Shot(0, 0, 0, 1500))
    arm_all(fibres, job(), Shot(0, 1, 1000, 2000))
    assert packets(fibres) == [False]
    assert fibres.counts.double_bookings == 1


def test_a_long_calibration_spoils_the_attempts_within_it_before_it_has_ended(fibres):
    arm_all(fibres, job(None, ("egi",)), Shot(0, 1, 2000, 2 * LATER_US))
    arm_all(fibres, job(), Shot(0, 0, 1000, 2000))
    arm_all(fibres, job(), Shot(5, 0, 5000, 6000))
    arm_all(fibres, job(2, ("a", "egi-2", "b")), Shot(5, 1, 6000, 7000))
    assert packets(fibres) == [True, False, True]
    assert fibres.counts.double_bookings == 1
    arm_all(fibres, job(), Shot(9, 0, 2 * LATER_US, 2 * LATER_US + 1000))
    assert heralds_at(fibres, 3 * LATER_US)["a"][0].packets


@pytest.mark.parametrize(("gap_us", "count"), [(500, 0), (499, 1)])
def test_minsep_breaks_are_counted_across_intervals(fibres, gap_us, count):
    arm_all(fibres, job(minsep_us=500), Shot(0, 0, 1000, 2000))
    fibres.settle(2100)
    arm_all(fibres, job(minsep_us=500), Shot(1, 0, 2000 + gap_us, 4000))
    fibres.settle(3900)
    assert packets(fibres) == [not count]
    assert fibres.counts.minsep_breaks == fibres.counts.conflicts == count


@pytest.mark.parametrize(
    "odd",
    [
        arm_of("egi", job(), Shot(0, 0, 1000, 2000), neighbours=("a", "c")),
        arm_of("egi", job(), Shot(0, 0, 1001, 2000)),
        arm_of("egi", job(demand=2), Shot(0, 0, 1000, 2000)),
    ],
)
def test_components_must_agree_on_the_attempt(fibres, odd):
    arm_all(fibres, job(), Shot(0, 0, 1000, 2000), but="egi")
    fibres.arm(odd)
    assert packets(fibres) == [False]
    assert fibres.counts.mismatches == fibres.counts.conflicts == 1


@pytest.fixture
def source():
    """The EGI has two channels, and each end node one."""
    return Fibres(np.random.default_rng(0), channels={"egi": 2})


def arm_on(fibres, channel, job, shot):
    arm_all(fibres, job, shot, but="egi")
    fibres.arm(arm_of("egi", job, shot, channel=channel))


@pytest.mark.parametrize(
    ("first", "second", "other", "count"),
    [(0, 1, "c", 0), (0, 0, "c", 1), (1, 1, "c", 1), (0, 1, "a", 1)],
)
def test_attempts_may_overlap_only_on_different_channels(source, first, second, other, count):
    arm_on(source, first, job(), Shot(0, 0, 1000, 2000))
    arm_on(source, second, job(2, (other, "egi", "d")), Shot(0, 1, 1500, 2500))
    assert packets(source, "d") == [1 - count]
    assert source.counts.double_bookings == source.counts.conflicts == count


@pytest.mark.parametrize(("component", "channel"), [("egi", 2), ("a", 1)])
def test_a_channel_that_the_component_lacks_is_a_conflict(source, component, channel):
    arm_all(source, job(), Shot(0, 0, 1000, 2000), but=component)
    source.arm(arm_of(component, job(), Shot(0, 0, 1000, 2000), channel=channel))
    assert packets(source) == [0]
    assert source.counts.mismatches == source.counts.conflicts == 1


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize(
    ("start_us", "end_us", "spoilt"),
    [(0, 1000, 0), (0, 1001, 1), (1200, 1300, 1), (0, 3000, 1), (1999, 3000, 1), (2000, 3000, 0)],
)
def test_a_calibration_holds_every_channel(source, channel, start_us, end_us, spoilt):
    arm_all(source, job(None, ("egi",)), Shot(0, 0, start_us, end_us))
    arm_on(source, channel, job(), Shot(0, 1, 1000, 2000))
    assert packets(source) == [1 - spoilt]
    assert bool(source.counts.double_bookings) == spoilt


def test_a_stream_pays_set_up_once_and_is_heralded_only_when_it_has_ended(fibres):
    arm_all(fibres, job(minsep_us=100), Shot(0, 0, 1000, 2005), stream=True)
    assert not fibres.settle(2004)
    heralds = heralds_at(fibres, 2005)
    assert heralds["a"] == heralds["b"] == [(1, 0, 0, 10, pytest.approx(0.9))]
    assert (fibres.counts.attempts, fibres.counts.packets) == (1, 10)


@pytest.mark.parametrize(("armed_us", "count"), [(1000, 10), (1500, 5), (1999, 0), (2001, 0)])
def test_a_stream_that_is_joined_late_runs_for_the_time_that_is_left(fibres, armed_us, count):
    shot = Shot(0, 0, 1000, 2000)
    fibres.arm(arm_of("egi", job(minsep_us=100), shot, armed_us, stream=True))
    arm_all(fibres, job(minsep_us=100), shot, but="egi", stream=True)
    assert packets(fibres) == [count]


def test_only_a_played_attempt_has_an_outcome_and_only_for_the_time_that_it_generated(fibres):
    arm_all(fibres, job(), Shot(0, 0, 1000, 2000), but="egi")
    arm_all(fibres, job(minsep_us=100), Shot(0, 1, 3000, 4000), armed_us=3500, stream=True)
    absent, late = fibres.settle(LATER_US)["a"]
    assert (absent.outcome, late.outcome) == (None, (1, 4000, 490, 5, pytest.approx(0.9)))


@pytest.mark.parametrize(("said", "count"), [(None, 10), (False, 0)])
def test_an_older_stub_carries_a_stream_but_one_that_disagrees_does_not(fibres, said, count):
    shot = Shot(0, 0, 1000, 2000)
    arm_all(fibres, job(minsep_us=100), shot, but="egi", stream=True)
    fibres.arm(arm_of("egi", job(minsep_us=100), shot, stream=said))
    assert packets(fibres) == [count]
    assert fibres.counts.mismatches == (not count)


def test_an_external_component_counts_as_armed():
    fibres = Fibres(np.random.default_rng(0), external={"egi": SURE})
    arm_all(fibres, job(), Shot(0, 0, 1000, 2000), but="egi")
    assert packets(fibres) == [True]


def test_a_measured_path_behaves_as_measured_in_both_directions():
    network = Network(paths=(PathEntry(PATH, 1e-9, 0.7),))
    fibres = Fibres(np.random.default_rng(0), measured=network.path_entries)
    arm_all(fibres, job(path=PATH[::-1]), Shot(0, 0, 1000, 2000))
    assert heralds_at(fibres, 2000)["a"] == [(1, 0, 0, False, 0.7)]


def test_messages_survive_the_wire():
    arm = arm_of("egi", job(), Shot(0, 0, 1000, 2000))
    assert decode(encode(arm)) == arm


@pytest.mark.parametrize("frame", [b"", b"\xc1", b"\x90", b"\x81\xa4type\xa3arm", b"\x81\x01\x02"])
def test_anything_else_is_a_value_error(frame):
    with pytest.raises(ValueError):
        decode(frame)
