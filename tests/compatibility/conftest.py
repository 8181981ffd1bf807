import os

import pytest

from tests.compatibility.harness import ROOT, Code, Today, git, releases
from tests.support.quick import quick_starts  # noqa: F401


@pytest.fixture(scope="session", params=releases(), ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def today(tmp_path_factory):
    return Today(ROOT, tmp_path_factory.mktemp("today"))


@pytest.fixture(scope="session")
def released(release, tmp_path_factory):
    if not release.is_in_history():
        cause = f"git does not have the commit of release {release.name}"
        is_whole = git("rev-parse", "--is-shallow-repository") == b"false\n"
        if os.environ.get("CI") == "true" and is_whole:
            pytest.fail(cause)
        pytest.skip(cause)
    scratch = tmp_path_factory.mktemp("released")
    # An export has no numba cache, and compiling takes far longer than a few small schedules do.
    return Code(release.export(scratch / "tree"), scratch, compiles=False)
