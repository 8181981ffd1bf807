"""Who runs a component's attempts: its own peer, or on an end node a program beside the main one.

Health, acknowledgements and pushes are kept for each runner, so that one program's coming and
going is nothing to the demands of another.
"""

Runner = str
"""The component's own peer has the component's name."""

MAX_PROGRAMS = 32
"""Beside the main program of one end node."""

_SEPARATOR = "\n"
"""A component's name is printable, so none has it."""


def runner_key(component: str, program: str | None) -> Runner:
    return component if program is None else f"{component}{_SEPARATOR}{program}"


def node_of(runner: Runner) -> str:
    return runner.partition(_SEPARATOR)[0]


def program_of(runner: Runner) -> str | None:
    return runner.partition(_SEPARATOR)[2] or None


def described(runner: Runner) -> str:
    program = program_of(runner)
    return runner if program is None else f"the program {program!r} on {node_of(runner)}"
