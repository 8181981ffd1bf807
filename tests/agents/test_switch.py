"""The switch driver against the mock, whose own log says where light passes."""

import termios
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import pytest

from agents import Host
from agents.units import wall_clock_us
from hardware_stubs.demo.processes import free_ports
from hardware_stubs.switch.device import Upset
from hardware_stubs.switch.server import address_of
from tests.support.daemon import wait_for
from tests.support.switch import Bench, attempt, calibration, on_pty, on_socket, task_between

pytest.importorskip("pyvisa")

from agents.drivers.switch import OpticalSwitch
from agents.drivers.switch.instrument import SwitchError
from agents.drivers.switch.ports import NotWired

HUB = {
    "egi": {"own": [17, 18], "inputs": {"a": 1, "b": 2, "c": 3}},
    "twin": {
        "channels": 2,
        "own": [[19, 20], [21, 22]],
        "inputs": {"c": 3, "d": 4, "e": 5, "f": [6, 7]},
    },
}
ONE_BY_N = {"egi": {"inputs": {"a": "common"}, "outputs": {"b": 2, "c": 3}}}
A_B, A_C = {(1, 17), (2, 18)}, {(1, 17), (3, 18)}
SHORT_S = 0.15
"""A timeout that tests wait out. A busy host may trip it too, so they only wait for conditions."""


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def rig(stack):
    def rig(make="polatis", ports=None, switch=None, address=None, **options):
        switch = switch or Bench(make)
        address = address or stack.enter_context((on_pty if make == "dicon" else on_socket)(switch))
        ports = ports or (ONE_BY_N if make == "dicon" else HUB)
        options = {"timeout_s": 60, "poll_s": 0.01} | options
        driver = OpticalSwitch(preset=make, address=address, ports=ports, **options)
        host = Host("hub", wall_clock_us, lambda: None)
        driver.open(host)
        host.components = tuple(ports)
        stack.callback(close_quietly, driver, switch)
        return driver, switch, host

    return rig


def close_quietly(driver, switch):
    switch.upset(Upset.MEND)
    with suppress(SwitchError):
        driver.close()


def run(driver, *neighbours, **where):
    driver.begin(made := attempt(*neighbours, **where))
    driver.end(made)


def runs(driver, *neighbours):
    with suppress(SwitchError):
        run(driver, *neighbours)
        return True


def see_rounds(switch, rounds=3):
    def reads():
        return sum(line in (":oxc:swit:conn:stat?", "I1?") for line in switch.heard)

    # A round reads twice at most.
    enough = reads() + 2 * rounds
    wait_for(lambda: reads() >= enough)


def by_hand(switch, *pairs):
    for first, second in pairs:
        switch.hear(f":oxc:swit:conn:add (@{first}),(@{second})")
    switch.hear("*opc?")


def schedule_of(component, *tasks):
    return SimpleNamespace(component=component, tasks=tasks)


def test_begin_returns_when_light_passes_and_only_what_differs_is_moved(rig):
    driver, switch, host = rig(switch=Bench(switching_us=50_000))
    run(driver, "a", "b")
    assert switch.lit == A_B
    switch.heard.clear()
    see_rounds(switch)
    run(driver, "b", "a")
    assert switch.commands == []
    run(driver, "c", "a")
    assert switch.lit == A_C
    assert switch.commands == [":oxc:swit:conn:sub (@2),(@18)", ":oxc:swit:conn:add (@3),(@18)"]
    assert not host.not_ready()


def test_stale_connections_go_and_other_users_never_lose_light(rig):
    switch = Bench()
    by_hand(switch, (9, 30), (1, 31), (10, 18))
    driver, _, _ = rig(switch=switch)
    assert switch.lit == {(9, 30)}
    run(driver, "a", "b")
    driver.close()
    assert switch.lit == {(9, 30)}
    assert all((9, 30) in entry.joined for entry in switch.log)


def test_a_junction_joins_its_neighbours_directly_in_both_directions(rig):
    ports = {"inputs": {"a": 1, "b": 2, "c": 3}, "outputs": {"a": 17, "b": 18, "d": 20}}
    driver, switch, _ = rig(ports={"egi": ports})
    run(driver, "a", "b")
    assert switch.lit == {(1, 18), (2, 17)}
    run(driver, "d", "c")
    assert switch.lit == {(3, 20)}


def test_a_source_has_the_inputs_and_names_never_reach_the_switch(rig):
    names = ["{input}\n:oxc:swit:disc:all", "Zoë's (@1);*rst"]
    outputs = dict(zip(names, ["17", "018"], strict=True))
    driver, switch, _ = rig(ports={"egi": {"own": [1, 2], "outputs": outputs}})
    run(driver, *names)
    assert switch.commands == [":oxc:swit:conn:add (@1),(@17)", ":oxc:swit:conn:add (@2),(@18)"]


def test_components_and_channels_share_the_instrument_from_many_threads(rig):
    driver, switch, host = rig()
    assert driver.features == ("channels",)
    with ThreadPoolExecutor(3) as threads:
        for turn in range(10):
            first = attempt("a", "bc"[turn % 2])
            second = attempt("de"[turn % 2], "f", "twin", 0, beside=first)
            third = attempt("cd"[turn % 2], "f", "twin", 1, beside=first)
            # No `end` is called: a thread may begin before another has ended.
            list(threads.map(driver.begin, [first, second, third]))
            even = {*A_B, (4, 19), (6, 20), (3, 21), (7, 22)}
            odd = {*A_C, (5, 19), (6, 20), (4, 21), (7, 22)}
            assert switch.lit == (odd if turn % 2 else even)
    assert switch.commands.count(":oxc:swit:conn:add (@1),(@17)") == 1
    assert not host.not_ready()


def test_a_port_is_never_taken_from_a_running_attempt(rig):
    driver, switch, host = rig()
    driver.begin(first := attempt("a", "c"))
    with pytest.raises(NotWired, match="input 3 is needed by two attempts at once"):
        driver.begin(attempt("c", "d", "twin", beside=first))
    driver.begin(later := attempt("c", "d", "twin"))
    driver.begin(first)
    assert switch.lit >= {(3, 19), (4, 20)}
    driver.end(later)
    assert list(host.not_ready()) == ["twin"]


@pytest.mark.parametrize(
    ("component", "task", "cause"),
    [
        ("egi", task_between("a", "cc"), "options.ports.egi has no port for 'cc'; did you mean c?"),
        ("egi", task_between("a", "b", channel=1), "has 1 channel, and 2 are in use"),
        ("egi-2", None, "options.ports has no table for 'egi-2'"),
    ],
)
def test_a_gap_in_the_map_is_found_at_load_and_stays(rig, component, task, cause):
    driver, switch, host = rig()
    host.components += ("egi-2",)
    driver.load(schedule_of(component, *filter(None, [task])))
    driver.load(schedule_of(component))
    see_rounds(switch)
    assert list(host.not_ready()) == [component]
    assert cause in host.not_ready()[component]
    with pytest.raises(SwitchError):
        driver.check_device(component)


def test_a_calibration_gets_its_ports_dark_and_may_then_use_them(rig):
    driver, switch, host = rig()
    run(driver, "a", "b")
    run(driver, "d", "e", component="twin")
    driver.calibrate(calibration("egi", 3600))
    assert switch.lit == {(4, 19), (5, 20)}
    by_hand(switch, (9, 17))
    see_rounds(switch)
    assert (9, 17) in switch.lit
    host.now_us = lambda: wall_clock_us() + 3601 * 10**6
    wait_for(lambda: (9, 17) not in switch.lit)


@pytest.mark.parametrize("meddle", [lambda s: s.upset(Upset.RESET), lambda s: by_hand(s, (9, 17))])
def test_a_change_behind_its_back_is_undone_and_the_attempt_is_reported(rig, caplog, meddle):
    driver, switch, host = rig()
    skipped = []
    host.skipped = skipped.extend
    driver.begin(running := attempt("a", "b"))
    meddle(switch)
    wait_for(lambda: skipped and switch.lit == A_B)
    assert skipped == [running]
    assert "changed by someone else" in caplog.text


def test_begin_trusts_the_switch_and_not_its_memory(rig):
    driver, switch, _ = rig(poll_s=60)
    run(driver, "a", "b")
    switch.upset(Upset.RESET)
    run(driver, "a", "b")
    assert switch.lit == A_B


@pytest.mark.parametrize("make", ["polatis", "dicon"])
def test_a_switch_that_refuses_is_not_ready_until_it_has_moved(rig, make):
    driver, switch, host = rig(make)
    run(driver, "a", "b")
    switch.upset(Upset.REFUSE)
    with pytest.raises(SwitchError, match=r"did not join input \w+ to output"):
        run(driver, "a", "c")
    # It is stuck where this attempt needs it, which proves nothing.
    run(driver, "a", "b")
    see_rounds(switch)
    assert list(host.not_ready()) == ["egi"]
    with pytest.raises(SwitchError, match="did not join"):
        driver.check_device("egi")
    switch.upset(Upset.MEND)
    wait_for(lambda: not host.not_ready())
    driver.check_device("egi")


def test_a_switch_that_will_not_disconnect_is_not_ready_and_not_parked(rig):
    switch = Bench()
    by_hand(switch, (9, 19))
    switch.upset(Upset.REFUSE)
    driver, _, host = rig(switch=switch)
    assert host.not_ready() == {"twin": "the switch did not disconnect input 9 to output 19"}
    with pytest.raises(SwitchError, match="not parked"):
        driver.close()


@pytest.mark.parametrize(
    ("make", "how"), [("polatis", Upset.HANG), ("polatis", Upset.DROP), ("dicon", Upset.HANG)]
)
def test_a_dead_switch_is_noticed_and_comes_back_without_any_attempt(rig, make, how):
    driver, switch, host = rig(make, timeout_s=SHORT_S)
    wait_for(lambda: runs(driver, "a", "b"))
    switch.upset(how)
    wait_for(lambda: len(host.not_ready()) == len(host.components))
    assert host.not_ready()["egi"].startswith("the switch at ")
    with pytest.raises(SwitchError):
        run(driver, "a", "c")
    switch.upset(Upset.MEND)
    wait_for(lambda: not host.not_ready())
    wait_for(lambda: runs(driver, "a", "c"))
    assert switch.lit == (A_C if make == "polatis" else {(0, 3)})


def test_a_switch_that_is_off_at_the_start_may_be_turned_on(rig, stack):
    (port,) = free_ports(1)
    driver, switch, host = rig(address=address_of(port))
    assert "refused" in host.not_ready()["egi"]
    stack.enter_context(on_socket(switch, port))
    wait_for(lambda: not host.not_ready())
    run(driver, "a", "b")
    assert switch.lit == A_B


@pytest.mark.parametrize("late", [["2"], ["Mock", "2"], ["2", "Mock", "Mock"]])
def test_late_replies_on_a_serial_line_are_not_taken_for_answers(rig, late):
    class Behind(Bench):
        def hear(self, line):
            earlier = "".join(f"\n{text}\r\n>" for text in late) if not self.heard else ""
            return earlier + (super().hear(line) or "")

    driver, switch, host = rig("dicon", switch=Behind("dicon"), poll_s=60)
    run(driver, "a", "b")
    assert (switch.commands, host.not_ready()) == (["I1 2"], {})


def test_a_reply_that_is_no_state_is_quoted(rig):
    _, _, host = rig(state="*idn?")
    assert "it answered *idn? with 'Mock,Polatis" in host.not_ready()["egi"]


def test_a_dicon_on_a_serial_line_is_set_and_parked(rig):
    driver, switch, _ = rig("dicon")
    assert termios.tcgetattr(switch.terminal)[4] == termios.B115200
    for neighbours in ("ab", "ba", "ca"):
        run(driver, *neighbours)
    assert switch.lit == {(0, 3)}
    with pytest.raises(NotWired, match="cannot join 'b' to 'c', as both are outputs"):
        run(driver, "b", "c")
    driver.close()
    assert (switch.commands, switch.lit) == (["I1 2", "I1 3", "PK"], set())
