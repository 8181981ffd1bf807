"""The light install in use, against a daemon from the full one."""

import json
import re
import tomllib
from importlib.metadata import distributions, packages_distributions

import pytest

from tests.support.checkout import ROOT
from tests.support.daemon import Daemon, wait_for
from tests.support.patience import PROCESS_S, STEP_S, patient

pytestmark = patient

TAKEN = tomllib.loads((ROOT / "packaging/client/pyproject.toml").read_text())["tool"][
    "arqon-client"
]

IMPORT = """
import importlib, sys
for name in sys.argv[1:]:
    importlib.import_module(name)
print(*sys.modules)
"""

CLIENT = """
import sys
from agents.blocking import connect

with connect(sys.argv[1], key=sys.argv[2]) as node:
    demand = node.submit("bob", instances=5, min_fidelity=0.8, minsep="10ms", expiry="60s")
    demand.accepted()
    for attempt in demand.attempts():
        demand.add_packets(1)
        if demand.complete:
            demand.terminate()
"""

AGENT = """
endpoint = "{endpoint}"
key = "hub-a.key"
driver = "agents.examples.switch:SwitchDriver"
options.ports.egi-a = {{ alice = 0, bob = 1 }}
"""


def modules_in(light, *packages):
    names = (
        re.sub(r"(/__init__)?\.py$", "", name) for name in light.shipped() if name[-3:] == ".py"
    )
    modules = [name.replace("/", ".") for name in names]
    return [each for each in modules if f"{each}.".startswith(tuple(f"{p}." for p in packages))]


def loaded_by(light, modules):
    return set(light.output("python", "-c", IMPORT, *modules).split())


def test_the_heavy_packages_and_the_other_commands_are_absent(light):
    installed = {each.name for each in distributions(path=[str(light.site)])}
    assert "numpy" in installed
    assert not installed & {"arqond", "llvmlite", "networkx", "numba", "scipy"}
    assert {path.name for path in light.bin.glob("arqon*")} == {"arqon-agent", "arqonctl"}


def test_every_module_imports(light):
    modules = modules_in(light, "agents", *(f"arqond.{part}" for part in TAKEN["arqond"]))
    assert {"agents.ctl.main", "arqond.wording"} <= loaded_by(light, modules)


def test_agents_needs_all_that_is_taken_and_only_its_drivers_need_the_extra(light):
    modules = {*modules_in(light, "agents")} - {*modules_in(light, "agents.drivers")}
    loaded = loaded_by(light, modules)
    assert {f"arqond.{part}" for part in TAKEN["arqond"]} <= loaded
    used = {
        each
        for name, owners in packages_distributions().items()
        if name in loaded
        for each in owners
    }
    # Only `zoneinfo` imports it, and only on a system without time zones.
    assert set(TAKEN["dependencies"]) - {"tzdata"} <= used
    assert not loaded & {"pyvisa", "serial"}


@pytest.mark.parametrize(
    "words", [("-m", "arqond", "run"), ("-c", "from arqond import daemon")], ids=" ".join
)
def test_asking_for_the_controller_says_how_to_get_it(light, words):
    done = light.run("python", *words)
    assert done.returncode == 1
    assert "which the light install (arqon-client) leaves out" in done.stderr.splitlines()[-1]
    assert ("Traceback" in done.stderr) == (words[0] == "-c")


def test_the_client_the_agent_and_arqonctl_see_a_demand_through(light, tmp_path):
    with Daemon(tmp_path, keys=True) as daemon, daemon.peer("bob"):

        def arqonctl(*words):
            options = ["-e", daemon.endpoint, "-k", daemon.key_file("op"), "--timeout", "60s"]
            return light.output("arqonctl", *options, *words)

        config = tmp_path / "agent.toml"
        config.write_text(AGENT.format(endpoint=daemon.endpoint))
        with light.start("arqon-agent", "run", config) as agent:
            try:
                wait_for(
                    lambda: (
                        agent.poll() is not None
                        or json.loads(arqonctl("--json", "status"))["components_up"] == 2
                    ),
                    PROCESS_S,
                )
                light.output("python", "-c", CLIENT, daemon.endpoint, daemon.key_file("alice"))
                assert "satisfied" in arqonctl("demands", "--all")
                agent.terminate()
                assert agent.wait(STEP_S) == 0
            finally:
                agent.kill()
