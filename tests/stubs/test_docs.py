"""docs/demo.md against the product."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import fields
from functools import partial

from hardware_stubs.config import APPLICATIONS, read_config
from hardware_stubs.demo.processes import free_ports
from hardware_stubs.demo.summary import Summary
from hardware_stubs.network_file import check_network
from hardware_stubs.plane.client import ask
from hardware_stubs.plane.messages import AskCounts
from tests.support.checkout import ETC, blocks, manual

PAGE = manual("demo.md")


def output_of(command, **place):
    result = subprocess.run(command, stdout=subprocess.PIPE, **place)
    assert result.returncode == 0
    return result.stdout


def test_the_page_lists_the_summary_and_the_applications_as_they_are():
    table = PAGE.partition("### The summary")[2].partition("###")[0]
    assert set(re.findall(r"`(\w+)`", table)) == {field.name for field in fields(Summary)}
    for name, each in APPLICATIONS.items():
        assert f"| `{name}` | {each.pairs} | {each.min_fidelity} | {each.rest:g} |" in PAGE


def test_the_example_of_applications_is_a_stream_and_a_share(tmp_path):
    (example,) = blocks(PAGE, "toml")
    (tmp_path / "stubs.toml").write_text((ETC / "stubs.toml").read_text() + example)
    applications = read_config(tmp_path / "stubs.toml").traffic.application
    kinds = {name: (each.stream, each.share) for name, each in applications.items()}
    assert kinds == {"qkd": (True, None), "tomography": (None, 0.25)}


def test_the_example_of_arqon_stub_runs(tmp_path, stalls):
    (example,) = (block for block in blocks(PAGE, "sh") if block.startswith("export "))
    export, *lines = example.splitlines()
    variable, file = export.removeprefix("export ").split("=")
    shutil.copytree(ETC, tmp_path / "etc")
    config, ports = tmp_path / file, iter(free_ports(2))
    text = re.sub(r':\d+"', lambda _: f':{next(ports)}"', config.read_text())
    # Checked once, or else each of the commands would start `arqond check` for itself.
    network = read_config(config).network
    network.with_suffix(".json").write_bytes(check_network(network))
    config.write_text(text.replace(network.name, f"{network.stem}.json"))
    place = {"cwd": tmp_path, "env": {**os.environ, variable: file}}
    with ExitStack() as stack:
        servers = []
        for line in lines:
            command = [sys.executable, "-m", "hardware_stubs", *shlex.split(line.rstrip("&"))[1:]]
            if line.endswith("&"):
                servers.append(stack.enter_context(subprocess.Popen(command, **place)))
                stack.callback(servers[-1].terminate)
            else:
                ask(read_config(config).plane, AskCounts(), 60)
                # A command waits 5 s for the plane.
                output = stalls.retry(partial(output_of, command, **place), allowed_s=5)
        assert json.loads(output)["conflicts"] == 0
        assert [server.poll() for server in servers] == [None] * 3
