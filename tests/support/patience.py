"""Limits that only end what would hang. No passing run comes near them, even on a busy host."""

import pytest

STEP_S = 60
"""For an answer, or for something that a running process does within a few intervals."""

PROCESS_S = 600
"""For a process to start, which may have to compile the scheduler, or to do its work and end."""

patient = pytest.mark.timeout(3600)
"""For a test that starts processes or computes for seconds.

`make test` runs some of these at the lowest priority, where a busy host can slow them seventyfold.
"""
