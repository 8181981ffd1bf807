"""`arqond plan`, run in this process."""

import json

from typer.testing import CliRunner

from arqond.cli.main import app


def run(*words):
    return CliRunner().invoke(app, ["plan", *map(str, words)], catch_exceptions=False)


def plan_json(*words):
    result = run(*words, "--json")
    assert (result.exit_code, result.stderr) == (0, "")
    return json.loads(result.stdout)
