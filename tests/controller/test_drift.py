from dataclasses import replace

import numpy as np
import pytest

from arqond.model.demand import Status
from arqond.model.network import PathEntry
from arqond.model.reason import Code
from arqond.model.time import SECOND_US
from arqond.network.drift import Measurement
from tests.support.core import TWINS, Core, state_of


def measure(core, link, **evidence):
    drifted = core.controller.measure_link(link, Measurement(**evidence))
    core.settle()
    return drifted


def test_noise_is_not_drift():
    core, random = Core(), np.random.default_rng(1)
    for _ in range(1500):
        samples = {"fidelity": random.binomial(50, 0.98) / 50, "fidelity_samples": 50}
        assert not measure(core, "west", pairs=random.poisson(40), duration_us=100_000, **samples)


@pytest.mark.parametrize("true_hz", [200, 340, 600])
def test_a_drift_adds_up_and_resizes_what_it_touches(core, true_hz):
    random = np.random.default_rng(true_hz)
    touched, other = core.submit(instances=1000), core.submit("b1", "b2")
    reports = ({"pairs": random.poisson(true_hz / 4), "duration_us": 250_000} for _ in range(100))
    assert any(measure(core, "west", **report) for report in reports)
    agreement = core[touched].agreement
    assert 0.75 * true_hz < agreement.route.rate_hz < 1.05 * true_hz
    assert (agreement.task.busy_us > touched.agreement.task.busy_us) == (true_hz < 400)
    assert core[touched].reason.code is Code.CAPABILITIES_CHANGED
    assert core[other] == other


def test_a_fall_in_fidelity_suspends_until_it_is_mended(core):
    record = core.submit(min_fidelity=0.95)
    assert measure(core, "west", fidelity=0.9, fidelity_samples=10_000)
    assert state_of(core[record]) == (Status.SUSPENDED, Code.CAPABILITIES_CHANGED)
    assert measure(core, "west", fidelity=0.98, fidelity_samples=10_000)
    assert core[record].status is Status.ACCEPTED


def rates_after(core, *measurements):
    for subject, rate_hz in measurements:
        controller, evidence = core.controller, Measurement(rate_hz * 10**6, 10**12)
        assert (controller.measure_link if subject == "west" else controller.measure_path)(
            subject, evidence
        )
    pairs = [("a1", "a2"), ("a1", "a3"), ("a2", "a3")]
    return pytest.approx(
        [core.state.network_manager.routes(*pair)[0].rate_hz for pair in pairs], rel=0.01
    )


PATH = ("a2", "west", "a1")
SLOW_PAIR = replace(TWINS, paths=(PathEntry(("a1", "west", "a3"), rate_hz=100),))


@pytest.mark.parametrize(
    ("measurements", "rates"),
    [
        ([(PATH, 200)], [200, 100, 400]),
        ([(PATH, 200), ("west", 200)], [200, 50, 200]),
        ([(PATH, 800), ("west", 800)], [800, 100, 800]),
        ([(PATH, 200), ("west", 100)], [100, 25, 100]),
    ],
)
def test_a_drift_that_a_path_and_its_link_both_see_counts_once(measurements, rates):
    assert rates_after(Core(SLOW_PAIR), *measurements) == rates


def test_a_paths_measurement_lapses_when_the_file_gives_it_a_value():
    core = Core()
    assert rates_after(core, (PATH, 800)) == [800, 400, 400]
    core.controller.reconfigure(core.settings, replace(TWINS, paths=(PathEntry(PATH, 700),)))
    assert rates_after(core) == [700, 400, 400]


@pytest.mark.parametrize("mend", ["relock", "restore"])
def test_a_link_that_collapses_is_an_outage_and_can_be_mended(core, mend):
    record = core.submit(instances=1000)
    assert measure(core, "west", pairs=0, duration_us=200_000)
    core.advance(2)
    assert state_of(core[record]) == (Status.SUSPENDED, Code.CAPABILITIES_CHANGED)
    if mend == "restore":
        core.controller.restore("west")
    else:
        core.set_fault("west", "relock")
    core.set_fault("west", None)
    assert core[record].status is Status.ACCEPTED


def test_a_measurement_lapses_when_the_file_gives_a_new_value():
    core = Core()
    for link in ("west", "east"):
        measure(core, link, pairs=10_000, duration_us=100 * SECOND_US)
    egis = {**TWINS.egis, "west": replace(TWINS.egis["west"], rate_hz=350)}
    core.controller.reconfigure(core.settings, replace(TWINS, egis=egis))
    assert [core.state.network_manager.beliefs.link(name).rate_hz for name in egis] == [350, 98]


def test_a_relock_mends_the_fidelity_that_has_a_demand_suspended(core):
    record = core.submit(min_fidelity=0.95)
    measure(core, "west", fidelity=0.9, fidelity_samples=10_000)
    core.set_fault("west", "relock")
    core.set_fault("west", None)
    assert state_of(core[record]) == (Status.ACCEPTED, Code.COMPONENT_RETURNED)
    assert core[record].agreement.route.fidelity == 0.98


def test_a_relock_forgets_no_drift_that_attempts_can_go_on_measuring(core):
    record = core.submit(min_fidelity=0.8)
    measure(core, "west", pairs=20_000, duration_us=10**8, fidelity=0.9, fidelity_samples=10_000)
    measured = core[record].agreement.route
    assert (measured.rate_hz, measured.fidelity) == pytest.approx((200, 0.9), rel=0.02)
    core.set_fault("west", "relock")
    core.set_fault("west", None)
    assert core[record].agreement.route == measured


@pytest.mark.parametrize("component", PATH)
@pytest.mark.parametrize("mend", ["relock", "restore"])
@pytest.mark.parametrize(
    "evidence", [Measurement(0, SECOND_US), Measurement(fidelity=0.5, fidelity_samples=10_000)]
)
def test_a_path_that_was_measured_useless_can_be_mended(evidence, mend, component):
    core = Core()
    record = core.submit(instances=1000)
    assert core.controller.measure_path(PATH, evidence)
    core.settle()
    assert state_of(core[record]) == (Status.SUSPENDED, Code.CAPABILITIES_CHANGED)
    if mend == "restore":
        core.controller.restore(component)
    else:
        core.set_fault(component, "relock")
    core.set_fault(component, None)
    assert core[record].status is Status.ACCEPTED
    assert core[record].agreement.route == record.agreement.route


@pytest.mark.parametrize("subject", [("west",), PATH])
def test_a_relock_that_mends_a_fidelity_keeps_the_measured_rate(subject):
    core = Core()
    record, controller = core.submit(min_fidelity=0.95), core.controller
    evidence = Measurement(20_000, 10**8, 0.9, 10_000)
    controller.measure_path(PATH, evidence) if subject == PATH else controller.measure_link(
        "west", evidence
    )
    core.set_fault("west", "relock")
    core.set_fault("west", None)
    route = core[record].agreement.route
    assert (route.rate_hz, route.fidelity) == pytest.approx((197, 0.98), rel=0.01)
