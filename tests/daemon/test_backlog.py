from itertools import cycle

from arqond.daemon.peers.backlog import OVERLOADED_AFTER_US, SHEDS_FOR_US, Backlog

STEP_US = 1000


def read_for(backlog, from_us, until_us, senders):
    """A message a millisecond, from a socket that is never empty."""
    for now_us, (sender, is_flood) in zip(range(from_us, until_us, STEP_US), cycle(senders)):
        backlog.queued_through(now_us)
        backlog.read(sender, is_flood, now_us)
        backlog.look(now_us)
    return until_us


def test_a_flood_neither_hides_the_silence_of_others_nor_counts_as_overload():
    backlog = Backlog(0)
    now_us = read_for(backlog, 0, 10**7, [(b"loud", True)] * 9 + [(b"loud", False)])
    assert now_us - backlog.heard_all_us <= 3 * STEP_US
    assert (backlog.read_all_us, backlog.is_overloaded) == (0, False)


def test_work_that_never_ends_is_overload_until_well_after_it_has():
    backlog, senders = Backlog(0), [(bytes([number]), False) for number in range(200)]
    now_us = read_for(backlog, 0, OVERLOADED_AFTER_US, senders)
    assert (backlog.is_behind, backlog.is_overloaded) == (True, False)
    now_us = read_for(backlog, now_us, 10**7, senders)
    assert 200 * STEP_US <= now_us - backlog.heard_all_us <= 401 * STEP_US
    states = []
    for later_us in range(now_us, now_us + SHEDS_FOR_US + 10**6, 10**6):
        backlog.queued_through(later_us)
        backlog.emptied(later_us)
        backlog.look(later_us)
        states.append(backlog.is_overloaded)
    assert states == [True] * 5 + [False]


def test_an_empty_socket_proves_nothing_while_the_probe_is_out():
    backlog = Backlog(0)
    backlog.queued_through(10)
    backlog.emptied(3 * 10**6)
    assert (backlog.read_all_us, backlog.heard_all_us) == (10, 10)


def test_one_long_stall_is_no_overload():
    backlog = Backlog(0)
    backlog.look(60 * 10**6)
    assert (backlog.is_behind, backlog.is_overloaded) == (True, False)
