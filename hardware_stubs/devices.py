"""Hubs, junctions and backbones, as drivers of the component agent."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Sequence, Set
from dataclasses import replace
from pathlib import Path

from agents import Attempt, ComponentSchedule, Driver, Host
from arqond.model.features import CHANNELS, STREAM
from arqond.model.network import Network
from arqond.model.time import to_us
from hardware_stubs.config import Config, read_config
from hardware_stubs.network_file import components_of, neighbours_in, read_network, traits_of
from hardware_stubs.plane.client import BATCH_US, POLL_S, PlaneClient
from hardware_stubs.plane.messages import Traits
from hardware_stubs.plane.physics import count_pairs

MEASURE_S = 1.0


class Switch:
    """Joins two of its ports on each channel, for one attempt at a time."""

    def __init__(self, ports: Set[str]) -> None:
        self._ports = ports
        self._joined: dict[int, tuple[str, ...]] = defaultdict(tuple)
        self._busy_until_us: dict[int, int] = defaultdict(int)

    def set_for(self, attempt: Attempt) -> Attempt:
        """The attempt as it will run: a switch that is busy, or lacks a port, stays as it was."""
        wanted, channel = attempt.task.neighbours, attempt.channel
        if attempt.start_us >= self._busy_until_us[channel] and len(self._ports & set(wanted)) == 2:
            self._joined[channel], self._busy_until_us[channel] = wanted, attempt.end_us
        if self._joined[channel] == wanted:
            return attempt
        return replace(attempt, task=replace(attempt.task, neighbours=self._joined[channel]))


class DeviceStub(Driver):
    """Emulates whichever hub, junction or backbone its agent is named after.

    A link also counts its own pairs, and reports them with the time for which it was trying. It
    draws them apart from the plane, as if it never had to hold one, so waiting cannot lower them.
    """

    features = (STREAM, CHANNELS)
    batch_us = BATCH_US

    def __init__(self, config: Config | str, network: Network | None = None) -> None:
        self._config = config if isinstance(config, Config) else read_config(Path(config))
        self._network = network or read_network(self._config.network)
        self.lead_us = to_us(self._config.arm_ahead_s)
        self._stopping = threading.Event()
        self._poller = threading.Thread(target=self._poll_plane, name="stub", daemon=True)
        self._evidence = threading.Lock()
        self._unmeasured: list[tuple[Attempt, float]] = []
        """With the true rate. An attempt's pairs are counted only once it has made them."""

    def open(self, host: Host) -> None:
        components = components_of(self._network, host.name)
        neighbours = neighbours_in(self._network)
        self._host = host
        self._rng = self._config.rng_of(host.name)
        self._nominal = {name: traits_of(self._network, name) for name in components}
        self._switches = {name: Switch(neighbours[name]) for name in components}
        self._plane = PlaneClient(self._config.plane, components)
        self._poller.start()

    def load(self, schedule: ComponentSchedule) -> None:
        if schedule.component not in self._nominal:
            raise LookupError("it is new in the network file; restart this stub")

    def prepare_batch(self, attempts: Sequence[Attempt]) -> None:
        batches: dict[str, list[Attempt]] = defaultdict(list)
        for attempt in attempts:
            batches[attempt.component].append(self._switches[attempt.component].set_for(attempt))
        for component, batch in batches.items():
            traits = self._traits_of(component)
            if not self._plane.arm(component, traits, batch):
                self._host.skipped(batch)
            elif traits.rate_hz is not None:
                with self._evidence:
                    self._unmeasured += [(attempt, traits.rate_hz) for attempt in batch]

    def calibrate(self, slot: Attempt) -> None:
        self._plane.arm(slot.component, self._traits_of(slot.component), [slot])

    def close(self) -> None:
        self._stopping.set()
        self._poller.join()
        self._plane.close()

    def _traits_of(self, component: str) -> Traits:
        nominal, drift = self._nominal[component], self._plane.conditions[component].drift
        if nominal.rate_hz is None:
            return nominal.model_copy(update={"swap_success": min(nominal.swap_success * drift, 1)})
        return nominal.model_copy(update={"rate_hz": nominal.rate_hz * drift})

    def _poll_plane(self) -> None:
        measured_s = time.monotonic()
        while not self._stopping.wait(POLL_S):
            self._plane.poll()
            self._tell_faults()
            if time.monotonic() >= measured_s + MEASURE_S:
                measured_s = time.monotonic()
                self._tell_measurements()

    def _tell_faults(self) -> None:
        told = self._host.not_ready()
        for component in self._nominal.keys() & self._host.components:
            if fault := self._plane.fault_of(component):
                self._host.set_not_ready(fault, component)
            elif component in told:
                self._host.set_ready(component)

    def _tell_measurements(self) -> None:
        now_us = self._host.now_us()
        with self._evidence:
            ended = [each for each in self._unmeasured if each[0].end_us <= now_us]
            self._unmeasured = [each for each in self._unmeasured if each[0].end_us > now_us]
        generation_us: Counter[tuple[str, float]] = Counter()
        for attempt, rate_hz in ended:
            generation_us[attempt.component, rate_hz] += attempt.end_us - attempt.generation_us
        for (component, rate_hz), duration_us in (+generation_us).items():
            pairs = count_pairs(self._rng, rate_hz, duration_us)
            # Each pair is one test of the fidelity, passed or failed.
            passed = self._rng.binomial(pairs, self._nominal[component].fidelity)
            self._host.report(
                component,
                pairs=pairs,
                duration_us=duration_us,
                fidelity=passed / pairs if pairs else None,
                fidelity_samples=pairs,
            )
