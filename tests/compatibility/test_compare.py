"""The checks can fail, and let compatible additions pass."""

import subprocess
import sys
from textwrap import dedent

import pytest

from tests.compatibility import surface
from tests.compatibility.compare import (
    changed_commands,
    changed_imports,
    changed_types,
    changed_values,
    unknown_statuses,
)
from tests.compatibility.harness import Code

LIBRARY = dedent("""
    from dataclasses import dataclass

    @dataclass
    class Pulse:
        now_us: int

    class Refused(ValueError):
        pass

    class Node:
        def __init__(self):
            self.name = "alice"

        def ask(self, first, second=2, *, third=3) -> list[Pulse]:
            pass
""")
NAMES = ("Node", "Refused")
LIBRARY_EDITS = [
    ("Pulse", "HeartbeatReply", None),
    ("third=3", "third=3, fourth=4", None),
    ("second=2, *,", "second=2,", None),
    ("now_us: int", "now_us: int\n    ended: tuple = ()", None),
    ("class Node", "class Peer", "Node is gone"),
    ("def ask", "def query", "ask is gone"),
    ("def ask", "async def ask", "awaited was False"),
    ("self.name", "self._name", "name is gone"),
    ("first, second=2", "second=2, first=1", "no longer at position"),
    ("second=2, *,", "*, second=2,", "no longer at position"),
    ("third=3", "fourth=3", "third is gone"),
    ("third=3", "third=4", "the default of third"),
    ("third=3", "third", "third is now required"),
    ("third=3", "third=3, fourth", "fourth is new and required"),
    ("now_us", "at_us", "now_us is gone"),
    ("ValueError", "Exception", "no longer a ValueError"),
]

COMMAND = dedent("""
    from enum import StrEnum
    import typer

    Policy = StrEnum("Policy", ["packed", "direct"])
    app = typer.Typer(add_completion=False)

    @app.command()
    def plan(network: str, demands: str, policy: Policy = "packed", limit: int = 20):
        pass

    @app.command()
    def check():
        pass
""")
COMMAND_EDITS = [
    ("limit: int = 20", "limit: int = 20, zero: int = 0", None),
    ('"direct"]', '"direct", "fluid"]', None),
    ("def check", "def verify", "check is gone"),
    ("limit", "rows", "--limit is gone"),
    ("= 20", "= 10", "default was 20"),
    (', "direct"]', "]", "no longer takes direct"),
    ("network: str, demands: str", "demands: str, network: str", "argument 1 (network) is gone"),
    ("def check()", "def check(file: str)", "is now required"),
]


def tree_of(directory, source, edits):
    """A package whose module `v0` is the source, and `v1` and so on each have one edit."""
    package = directory / "agents"
    package.mkdir()
    (package / "__init__.py").write_text("__all__ = []")
    for index, text in enumerate([source, *(source.replace(old, new) for old, new, _ in edits)]):
        (package / f"v{index}.py").write_text(text)
    scripts = (f'v{index} = "agents.v{index}:app"' for index in range(len(edits) + 1))
    (directory / "pyproject.toml").write_text("\n".join(["[project.scripts]", *scripts]))
    return Code(directory, directory)


def check_verdicts(edits, faults_of):
    for index, (*edit, expected) in enumerate(edits, 1):
        faults = list(faults_of(index))
        assert any(expected in fault for fault in faults) if expected else not faults, edit


def test_edits_of_a_library(tmp_path):
    paths = [f"agents.v{index}:{name}" for index in range(len(LIBRARY_EDITS) + 1) for name in NAMES]
    described = surface.imports(tree_of(tmp_path, LIBRARY, LIBRARY_EDITS), paths)

    def version(index):
        found = {name: described["names"].get(f"agents.v{index}:{name}") for name in NAMES}
        return described | {"names": {name: entry for name, entry in found.items() if entry}}

    check_verdicts(LIBRARY_EDITS, lambda index: changed_imports(version(0), version(index)))


def test_edits_of_a_command(tmp_path):
    described = surface.commands(tree_of(tmp_path, COMMAND, COMMAND_EDITS))

    def version(index):
        split = ((*name.partition(" "), entry) for name, entry in described.items())
        return {words: entry for script, _, words, entry in split if script == f"v{index}"}

    check_verdicts(COMMAND_EDITS, lambda index: changed_commands(version(0), version(index)))


MESSAGE = {"id": 1, "rate_hz": 2.5, "reason": None, "offers": [{"instances": 3}]}


@pytest.mark.parametrize(
    ("change", "keeps_types", "keeps_values"),
    [
        ({"pauses": []}, True, True),
        ({"offers": [{"instances": 3, "start_us": 0}]}, True, True),
        ({"id": 2}, True, False),
        ({"reason": {"code": "at_risk"}}, True, False),
        ({"id": None}, False, False),
        ({"id": 1.0}, False, False),
        ({"id": True}, False, False),
        ({"offers": []}, False, False),
        ({"offers": [{"packets": 3}]}, False, False),
        ({"offers": [{"instances": 3}, {"instances": None}]}, False, False),
    ],
)
def test_edits_of_a_message(change, keeps_types, keeps_values):
    assert any(changed_types(MESSAGE, MESSAGE | change)) != keeps_types
    assert any(changed_values(MESSAGE, MESSAGE | change)) != keeps_values


def test_a_new_status_is_found_at_any_depth():
    demand = {"status": "accepted", "history": [{"status": "paused"}]}
    assert list(unknown_statuses(demand, ["accepted"])) == ["the status 'paused' is new"]


def test_a_process_cannot_borrow_from_the_installed_code(tmp_path):
    command = [sys.executable, "-c", "import arqond"]
    env = tree_of(tmp_path, "", []).env()
    assert (
        "arqond is not in"
        in subprocess.run(command, env=env, capture_output=True, text=True).stderr
    )
