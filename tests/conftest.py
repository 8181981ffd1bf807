import pytest

from tests.support.scripted_daemon import ScriptedDaemon
from tests.support.stalls import stalls  # noqa: F401


@pytest.fixture
def scripted():
    daemon = ScriptedDaemon()
    daemon.start()
    yield daemon
    daemon.stop()
