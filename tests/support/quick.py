"""A cheaper start for the Python processes of a directory's tests."""

import os
from pathlib import Path

import pytest

SITE = Path(__file__).with_name("quick_start")


@pytest.fixture(scope="module", autouse=True)
def quick_starts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(SITE), prepend=os.pathsep)
        # Or numpy and scipy each start a thread for every core, which spins for a while.
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield
