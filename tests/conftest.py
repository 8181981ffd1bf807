import pytest

from tests.support.scripted_daemon import ScriptedDaemon


@pytest.fixture
def scripted():
    daemon = ScriptedDaemon()
    daemon.start()
    yield daemon
    daemon.stop()
