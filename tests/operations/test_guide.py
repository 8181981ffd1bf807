"""Follows docs/operations.md from top to bottom, in a scratch directory."""

import os
import re
import shutil
import subprocess
import time
from contextlib import closing
from uuid import uuid4

import pytest

from arqond.files.config import Health
from tests.operations.host import Host
from tests.operations.tools import needs
from tests.support.checkout import blocks, manual
from tests.support.daemon import demand_to, wait_for


def examples():
    """The shell examples under each heading."""
    sections = manual("operations.md").split("\n## ")
    found = {text.split("\n")[0]: blocks(text, "sh") for text in sections}
    return {heading: scripts for heading, scripts in found.items() if scripts}


def follow_the_guide(host, stalls):
    left = examples()

    def follow(heading):
        return host.run("".join(left.pop(heading)))

    def ask(kind, **fields):
        with host.operator() as operator:
            return operator.call(kind, **fields)

    def faults():
        return {node["name"]: node["fault"] for node in ask("nodes")["nodes"]}

    def with_the_peers_up(step):
        """A stall of the host can make a peer count as dead, which fails a new demand."""

        def trial():
            # Two hubs with three EGIs between them, and two end nodes.
            wait_for(lambda: list(faults().values()).count(None) == 5, 150)
            return step()

        return stalls.retry(trial, allowed_s=Health().dead_after_s)

    def reserve():
        later = demand_to("node-4", 7200, source="node-0", start_us=int(time.time() + 3600) * 10**6)
        demand = ask("submit", key=uuid4().hex, demand=later | {"min_fidelity": 0.9})["id"]
        wait_for(lambda: ask("get_demand", demand=demand)["status"] == "accepted")
        return demand

    def live():
        return [each["id"] for each in ask("list_demands")["demands"]]

    follow("Install")
    assert (host.prefix / "run/systemd-time-wait-sync.enabled").exists()
    follow("Configure")
    keys = host.prefix / "etc/arqond/keys"
    assert keys.stat().st_mode & 0o7777 == 0o2750
    assert (keys / "server.key").stat().st_mode & 0o777 == 0o640
    assert "ok" in follow("Start").splitlines()

    agent, stubs, demand = left.pop("Connect devices")
    host.run(agent + stubs)
    assert "satisfied" in with_the_peers_up(lambda: host.run(demand))

    watch = left.pop("Watch")
    if shutil.which("promtool"):
        assert "rules found" in host.run(*watch)
    assert "guest: revoked" in follow("Keys")
    follow("Reload")
    wait_for(lambda: "node-15" in faults())

    kept = with_the_peers_up(reserve)
    assert f"{sum(ask('status')['demands'].values())} demands" in follow("Back up")
    lost = with_the_peers_up(reserve)
    follow("Restore")
    assert live() == [kept]
    new = with_the_peers_up(reserve)
    assert new > lost

    follow("Upgrade")
    assert live() == [kept, new]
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
@pytest.mark.timeout(900)
def test_the_guide_works(host, stalls):
    follow_the_guide(host, stalls)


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
