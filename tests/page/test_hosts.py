"""The names that the page answers to behind a proxy."""

import pytest

from arqond.files.config import Listen, read_config
from arqond.reading.errors import FileError


def test_beyond_loopback_any_name_will_do_unless_some_are_named():
    assert Listen(http="*:9570").allowed_hosts is None
    assert Listen(http="*:9570", http_hosts=("lab",)).allowed_hosts == ("lab",)


@pytest.mark.parametrize("hosts", ['"lab"', '["https://lab"]', '["lab:443"]', '["*.lab"]', '[""]'])
def test_a_host_that_could_never_match_is_an_error(tmp_path, hosts):
    (file := tmp_path / "arqond.toml").write_text(f'network = "n"\n[listen]\nhttp_hosts = {hosts}')
    with pytest.raises(FileError, match="http_hosts"):
        read_config(file)
