"""Today's daemon and client each take their side of a release's recorded conversation."""

import pytest

from tests.compatibility import surface, wire
from tests.compatibility.compare import changed_values
from tests.compatibility.harness import PATIENCE_S, Clock

pytestmark = pytest.mark.timeout(2 * PATIENCE_S)


@pytest.fixture(scope="module")
def replayed(today, release, tmp_path_factory):
    """The daemon after the conversation, which gives each metric a series, and the faults."""
    directory, recorded = tmp_path_factory.mktemp("replay"), release.read("wire")
    clock = Clock(directory)
    with today.hourly_daemon(directory, release.folder / "files" / "lab.toml", clock) as daemon:
        today.check_origin(daemon.process)
        yield daemon, wire.replay(recorded["transcript"], daemon, clock, recorded["statuses"])


def test_the_daemon_answers_the_released_requests(replayed):
    _, faults = replayed
    assert faults == []


def test_metrics_keep_their_names_types_and_labels(replayed, release):
    daemon, _ = replayed
    assert list(changed_values(release.read("http")["metrics"], surface.metrics(daemon))) == []


def test_http_routes_remain(replayed, release):
    daemon, _ = replayed
    old = release.read("http")["routes"]
    assert surface.routes(daemon, old) == old


def test_the_client_and_arqonctl_understand_the_released_answers(today, release, tmp_path):
    with wire.Playback(release.read("wire")["transcript"]) as playback:
        told = wire.converse(today, release, playback.endpoint, Clock(tmp_path))
    assert playback.faults == []
    assert playback.remaining == []
    assert list(changed_values(release.read("told"), told)) == []
