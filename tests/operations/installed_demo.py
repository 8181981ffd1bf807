"""For CI: runs the given `arqon-demo` outside the checkout, and again if the host stalled it."""

import sys
from contextlib import closing
from tempfile import TemporaryDirectory

import pytest

from tests.operations.tools import run
from tests.support.stalls import HostStalls

INTERVAL_S = 1

if __name__ == "__main__":
    command = sys.argv[1], "--json", "--seconds", "6", "--interval", str(INTERVAL_S)
    with TemporaryDirectory() as directory, closing(HostStalls(directory)) as stalls:
        try:
            print(stalls.retry(lambda: run(*command, cwd=directory), allowed_s=INTERVAL_S))
        except pytest.skip.Exception as skipped:
            print(skipped)
