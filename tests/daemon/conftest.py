from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.daemon import Daemon
from tests.support.quick import quick_starts  # noqa: F401


@pytest.fixture
def testbed(tmp_path_factory):
    """Starts a daemon with a hub, two end nodes and an operator, and stops them afterwards.

    Another start, as in a trial that is repeated, stops them too and begins with no state.
    """
    with ExitStack() as stack:

        def start(**options):
            stack.close()
            daemon = stack.enter_context(Daemon(tmp_path_factory.mktemp("testbed"), **options))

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
