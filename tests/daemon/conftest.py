from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.daemon import Daemon


@pytest.fixture
def testbed(tmp_path):
    """Starts a daemon with a hub, two end nodes and an operator, and stops them afterwards."""
    with ExitStack() as stack:

        def start(**options):
            daemon = stack.enter_context(Daemon(tmp_path, **options))

            def peer(*arguments, **options):
                return stack.enter_context(daemon.peer(*arguments, **options))

            return SimpleNamespace(
                daemon=daemon,
                peer=peer,
                hub=peer("hub-a", "component"),
                alice=peer("alice"),
                bob=peer("bob"),
                op=peer("op", "operator"),
            )

        yield start
