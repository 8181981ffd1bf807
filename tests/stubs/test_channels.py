"""Streams and shares side by side on one source, with real processes."""

from contextlib import closing
from dataclasses import asdict

import anyio
import pytest

from arqond.model.time import to_us
from arqond.protocol.requests import Submit, Terms
from arqond.protocol.views import DemandView
from hardware_stubs.config import Application, Traffic
from hardware_stubs.demo import testbed as testbeds
from hardware_stubs.demo.faults import until
from hardware_stubs.demo.monitor import monitoring
from hardware_stubs.demo.processes import Processes
from hardware_stubs.demo.summary import summarise
from tests.stubs.excuses import ARM_AHEAD_S, unexplained

INTERVAL_S = 0.5
INTERVALS = 4
# Each stream needs about two thirds of a channel, so they fit only by running at the same time.
INSTANCES = 1_200_000
NETWORK = """
[egi]
source = { hub = "hub", rate_hz = 1e6, fidelity = 0.95, setup_s = 0.01, channels = 2 }
apart = { hub = "hub", rate_hz = 1000, fidelity = 0.99, setup_s = 0.01 }

[end_node]
server = { egis = ["source"], channels = 2 }
a = { egis = ["source"] }
b = { egis = ["source"] }
c = { egis = ["apart"] }
d = { egis = ["apart"] }
"""
# The stubs' own application, for which only `apart` is good enough.
SHARE = Application(share=0.25, min_fidelity=0.98)


async def stream_side_by_side(testbed, monitor):
    first = monitor.status.current_interval + testbeds.OFFSET + 4
    start_us, expiry_us = (k * to_us(INTERVAL_S) for k in (first, first + INTERVALS))
    packet = {"pairs": 1, "window_us": 1000, "min_fidelity": 0.9, "minsep_us": 0}
    size = {"instances": INSTANCES, "stream": True, "start_us": start_us, "expiry_us": expiry_us}
    ids = []
    for source in "ab":
        terms = Terms(source=source, destination="server", **packet, **size)
        ids.append((await monitor.connection.ask(Submit(key=source, demand=terms), DemandView)).id)
    await monitor.refresh()
    assert await until(lambda: all(monitor.demands[id].status.ended for id in ids), 60)
    streams = [monitor.demands[id] for id in ids]
    assert [view.status for view in streams] == ["satisfied"] * 2
    assert {view.agreement.path[1] for view in streams} == {"source"}
    assert {view.agreement.channels for view in streams} == {(0, 0, 0), (0, 1, 1)}
    assert all(view.agreement.attempt_us > to_us(INTERVAL_S) / 2 for view in streams)


async def serve(testbed, stalls):
    async with monitoring(testbed) as monitor:
        await stream_side_by_side(testbed, monitor)

        def has_served_a_share():
            views = monitor.demands.values()
            return any(view.packets for view in views if view.share == SHARE.share)

        assert await until(has_served_a_share, 60)
        summary = await summarise(testbed, monitor)
        log = (testbed.directory / "controller.log").read_text()
        # A share fails if its partner is not up yet. No retry may excuse anything else.
        if wrong := unexplained(asdict(summary), log, stalls, INTERVAL_S).keys() - {"failed"}:
            pytest.fail(f"no stall of the host explains {wrong}")
        assert summary.streamed_packets > 100 * summary.streamed_if_single > 0


def test_streams_run_at_once_on_the_channels_of_one_source(tmp_path, stalls):
    (tmp_path / "network.toml").write_text(NETWORK)
    traffic = Traffic(intervals=INTERVALS, pause_s=0.2, application={"tomography": SHARE})

    def run():
        with closing(Processes()) as processes:
            testbed = testbeds.Testbed(processes, tmp_path / "network.toml")
            testbed.start(testbeds.Setup(INTERVAL_S, traffic, seed=1))
            anyio.run(serve, testbed, stalls)

    stalls.retry(run, ARM_AHEAD_S, tries=3)
