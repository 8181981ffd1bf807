"""Follows docs/operations.md from top to bottom, in a scratch directory."""

import json
import os
import re
import shutil
import subprocess
from contextlib import closing

import pytest

from tests.operations.host import Host
from tests.operations.tools import needs
from tests.operations.units import ROOT
from tests.support.daemon import wait_for


def examples():
    """The shell examples under each heading."""
    sections = (ROOT / "docs/operations.md").read_text().split("\n## ")
    found = {text.split("\n")[0]: re.findall(r"```sh\n(.*?)```", text, re.S) for text in sections}
    return {heading: blocks for heading, blocks in found.items() if blocks}


def follow_the_guide(host):
    left = examples()

    def follow(heading):
        return host.run("".join(left.pop(heading)))

    def ask(command):
        return json.loads(host.run(f"arqonctl --json --timeout 30s {command}"))

    def is_shown(pattern):
        return re.findall(pattern, host.run("curl -fsS http://127.0.0.1:9570/metrics"), re.M)

    follow("Install")
    follow("Configure")
    keys = host.prefix / "etc/arqond/keys"
    assert keys.stat().st_mode & 0o7777 == 0o2750
    assert (keys / "server.key").stat().st_mode & 0o777 == 0o640
    assert follow("Start").startswith("ok\n")

    agent, stubs, demand = left.pop("Connect devices")
    host.run(agent + stubs)
    # Two hubs with three EGIs between them, and two end nodes.
    wait_for(lambda: len(is_shown(r"^arqond_component_up.* 1$")) == 5, 60)
    assert "satisfied" in host.run(demand)

    watch = left.pop("Watch")
    if shutil.which("promtool"):
        assert "rules found" in host.run(*watch)
    assert "guest: revoked" in follow("Keys")
    follow("Reload")
    wait_for(lambda: is_shown('component="node-15"'))

    def submit():
        return ask("submit node-0 node-4 -n 1000 -f 0.9 --start 1h --expiry 2h")["id"]

    kept = submit()
    assert "2 demands" in follow("Back up")
    lost = submit()
    follow("Restore")
    assert [each["id"] for each in ask("demands")["demands"]] == [kept]
    new = submit()
    assert new > lost

    follow("Upgrade")
    assert [each["id"] for each in ask("demands")["demands"]] == [kept, new]
    assert not left
    assert [service.name for service in host.services() if not service.is_running()] == []


def can_trace():
    programs = shutil.which("strace") and shutil.which("systemd-analyze")
    return programs and subprocess.run(["strace", "true"], capture_output=True).returncode == 0


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    env = {"TRACE": "1" if can_trace() else "", "ARQON_TIMEOUT": "30s"}
    with closing(Host(tmp_path_factory.mktemp("host"), **env)) as host:
        yield host


@needs("curl", "/bin/kill")
def test_the_guide_works(host):
    follow_the_guide(host)


def test_meanwhile_nothing_was_done_that_its_unit_forbids(host):
    host.close()
    if not (traced := [service for service in host.services() if service.trace.exists()]):
        pytest.skip("the guide was not followed under strace")
    # SQLite sets the owner of its log only when it runs as root.
    harmless = {"socket", "fchown"} if os.getuid() == 0 else {"socket"}
    for service in traced:
        trace = service.trace.read_text()
        assert set(re.findall(r"^\d+ +(\w+)\(", trace, re.M)) <= harmless, service.name
        families = set(re.findall(r"socket\((\w+)", trace))
        assert {"AF_INET"} <= families <= set(service.unit["RestrictAddressFamilies"][0].split())
