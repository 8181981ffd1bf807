"""The names that the page answers to behind a proxy."""

import pytest

from arqond.files.config import Listen, read_config
from arqond.reading.errors import FileError
from tests.support.daemon import Daemon
from tests.support.patience import patient


@patient
def test_only_the_hosts_that_the_operator_names_are_answered(tmp_path):
    with Daemon(tmp_path, listen={"http_hosts": ["Lab.Example"]}) as daemon:
        for host in "lab.example", "LAB.example.:8443", "localhost":
            assert daemon.get("/page/state", {"Host": host})[0] == 200
        for host in "other.example", "x.lab.example":
            status, text = daemon.get("/", {"Host": host})
            assert status == 403 and "listen.http_hosts" in text


def test_beyond_loopback_any_name_will_do_unless_some_are_named():
    assert Listen(http="*:9570").allowed_hosts is None
    assert Listen(http="*:9570", http_hosts=("lab",)).allowed_hosts == ("lab",)


@pytest.mark.parametrize("hosts", ['"lab"', '["https://lab"]', '["lab:443"]', '["*.lab"]', '[""]'])
def test_a_host_that_could_never_match_is_an_error(tmp_path, hosts):
    (file := tmp_path / "arqond.toml").write_text(f'network = "n"\n[listen]\nhttp_hosts = {hosts}')
    with pytest.raises(FileError, match="http_hosts"):
        read_config(file)
