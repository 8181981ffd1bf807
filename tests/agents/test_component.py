"""The component agent, with real threads, against a scripted daemon."""

import threading
from contextlib import asynccontextmanager

import pytest

from agents import ComponentAgent, ComponentSchedule, Driver, Replaced
from agents.concurrency import background
from arqond.protocol.schedule import encode_schedule
from tests.support.async_time import until
from tests.support.scripted_daemon import error, schedule

pytestmark = pytest.mark.anyio

NOW_US = 1_000_000


class Gated(Driver):
    def __init__(self):
        self.gate = threading.Event()
        self.loads, self.prepared, self.closed = [], [], False

    def open(self, host):
        self.host = host

    def load(self, schedule):
        self.loads.append(schedule.interval)
        self.gate.wait()

    def prepare(self, attempt):
        self.prepared.append((attempt.interval, attempt.id))

    def close(self):
        self.closed = True


@asynccontextmanager
async def serving(scripted, driver, clock=lambda: NOW_US):
    agent = ComponentAgent(driver, scripted.endpoint, "hub", clock=clock)
    async with background() as tasks:
        await tasks.start(agent.run)
        yield agent


def not_ready(scripted):
    return scripted.of("heartbeat")[-1]["not_ready"]


async def test_a_blocking_load_holds_back_its_acknowledgement_and_nothing_else(scripted):
    driver, now = Gated(), [NOW_US]
    async with serving(scripted, driver, lambda: now[0]):
        driver.gate.set()
        scripted.push(encode_schedule(schedule(1, [(0, 60_000, 61_000)])))
        await until(lambda: scripted.of("ack_schedule"))
        driver.gate.clear()
        for _ in range(2):
            scripted.push(encode_schedule(schedule(3, [])))
        await until(lambda: driver.loads == [1, 3])
        now[0] += 20_000
        beats = len(scripted.of("heartbeat"))
        await until(lambda: driver.prepared and len(scripted.of("heartbeat")) > beats + 3)
        assert len(scripted.of("ack_schedule")) == 1
        driver.gate.set()
        await until(lambda: len(scripted.of("ack_schedule")) == 2)
    assert driver.loads == [1, 3]
    assert driver.closed


async def test_held_schedules_run_on_without_the_daemon_and_not_again_after(scripted):
    driver, now = Gated(), [NOW_US]
    driver.gate.set()
    frame = encode_schedule(schedule(1, [(0, 60_000, 61_000)]))
    async with serving(scripted, driver, lambda: now[0]) as agent:
        scripted.push(frame)
        await until(lambda: scripted.of("ack_schedule"))
        scripted.stop()
        await until(lambda: not agent.connection.connected)
        now[0] += 20_000
        await until(lambda: driver.prepared)
        scripted.start()
        await until(lambda: agent.connection.connected)
        scripted.push(frame)
        await until(lambda: len(scripted.of("ack_schedule")) == 2)
    assert (driver.loads, driver.prepared) == ([1], [(1, 0)])


async def test_what_a_daemon_without_its_state_displaces_is_cancelled(scripted):
    driver = Gated()
    driver.gate.set()
    driver.cancel = driver.loads.append
    async with serving(scripted, driver) as agent:
        for interval in (2, 3):
            scripted.push(encode_schedule(schedule(interval, [(0, 0, 1000)])))
        await until(lambda: len(scripted.of("ack_schedule")) == 2)
        scripted.stop()
        scripted.start()
        await until(lambda: agent.connection.registrations == 2)
        for interval in (2, 3):
            scripted.push(encode_schedule(ComponentSchedule.empty("egi", interval, 1_000_000)))
        await until(lambda: len(scripted.of("ack_schedule")) == 4)
    assert driver.loads == [2, 3, {1}, 2, 3]


async def test_readiness_and_measurements_reach_the_daemon_from_any_thread(scripted):
    driver = Gated()
    async with serving(scripted, driver):
        host = driver.host
        threading.Thread(target=host.set_not_ready, args=["unlocked"]).start()
        await until(lambda: scripted.of("heartbeat") and len(not_ready(scripted)) == 2)
        host.set_ready("egi")
        await until(lambda: not_ready(scripted) == {"egi-2": "unlocked"})
        host.report("egi", pairs=90, duration_us=1_000_000, fidelity=0.9, fidelity_samples=50)
        (measure,) = await until(lambda: scripted.of("measure"))
        with pytest.raises(ValueError, match="hub has egi, egi-2, not 'egg'"):
            host.set_not_ready("typo", "egg")
    assert (measure["component"], measure["pairs"], measure["fidelity"]) == ("egi", 90, 0.9)


async def test_a_replaced_agent_closes_its_driver_and_stops(scripted):
    driver = Gated()
    scripted.answers["heartbeat"] = lambda request: error("replaced")
    with pytest.raises(Replaced):
        await ComponentAgent(driver, scripted.endpoint, "hub").run()
    assert driver.closed


@pytest.mark.parametrize("features", [[], ["channels"]])
async def test_the_agent_registers_the_features_that_the_driver_has_once_open(scripted, features):
    class Asking(Gated):
        def open(self, host):
            self.features = features

    async with serving(scripted, Asking()):
        assert scripted.of("register")[0]["features"] == features
