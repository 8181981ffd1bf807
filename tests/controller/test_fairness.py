"""One end node's work, however much or costly, does not hold up another's."""

from functools import partial

from arqond.controller.admission.queue import RERUNS_IN_PLACE
from arqond.controller.events import Answered
from arqond.model.demand import Status
from arqond.network.drift import Measurement
from tests.support.core import Core


def work(core, took_us, meanwhile=lambda: None):
    """Runs one job that takes so long, and returns whose it was."""
    job = core.take_job()
    result = core.admitter.run(job)
    core.now_us += took_us
    meanwhile()
    core.controller.admission_done(result, core.now_us)
    return job.subject


def test_a_flood_goes_behind_the_others():
    core = Core()
    core.admits = False
    for _ in range(60):
        core.controller.submit(core.demand(instances=1), core.now_us)
    polite = core.submit("a3", "a2", instances=1)
    order = [work(core, 0).id for _ in range(61)]
    assert order == [*range(1, 17), polite.id, *range(17, 61)]


def test_a_few_costly_quotes_go_behind_too():
    core = Core()
    core.admits = False
    for _ in range(10):
        core.controller.quote(core.demand(), core.now_us)
    core.submit("a3", "a2")
    assert [work(core, 200_000).demand.source for _ in range(4)] == ["a1", "a1", "a3", "a1"]


def test_a_path_that_never_holds_still_starves_no_one():
    core = Core()
    for _ in range(20):
        core.submit(instances=5)
    core.admits = False
    rates = iter([200, 300] * 100)

    def drift():
        evidence = Measurement(next(rates) * 10**4, 10**10)
        assert core.controller.measure_path(("a1", "west", "a2"), evidence)

    drift()
    other = core.submit("b1", "b2")
    for _ in range(40):
        work(core, 10_000, drift)
    assert core[other].status is Status.ACCEPTED


def test_junk_evicts_only_junk():
    core = Core(max_ended=10)
    kept = core.submit("b1", "b2")
    core.controller.terminate(kept.id, None, core.now_us)
    junk = [core.submit(pairs=0).id for _ in range(30)]
    core.advance(0.25)
    assert list(core.state.ledger.records) == [kept.id, *junk[-9:]]


def test_a_quote_on_a_path_that_never_holds_still_is_answered_once_it_does():
    core = Core()
    ticket = core.controller.quote(core.demand(), core.now_us)
    for rate_hz in [200, 300] * RERUNS_IN_PLACE:
        evidence = Measurement(rate_hz * 10**4, 10**10)
        work(core, 0, partial(core.controller.measure_link, "west", evidence))
    core.admits = True
    core.settle()
    (answer,) = core.of_kind(Answered)
    assert (answer.ticket, answer.result.status) == (ticket, Status.ACCEPTED)
