import shutil

import pytest

from tests.packaging.installs import Environment, idly
from tests.support.checkout import ROOT


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """A repository of the working files, so that a git URL has what is not committed yet."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    copy = tmp_path_factory.mktemp("source")
    listed = idly("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    idly("git", "init", cwd=copy)
    idly("git", "add", ".", cwd=copy)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    idly("git", *author, "commit", "--no-gpg-sign", "--no-verify", "-m", "Copy", cwd=copy)
    return copy


@pytest.fixture(scope="session")
def light(source, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("light"))
    # Older releases of pip want a host in the URL.
    url = f"git+file://localhost{source}#subdirectory=packaging/client"
    environment.install(f"arqon-client[visa] @ {url}")
    return environment
