import pytest
import typer
from typer.testing import CliRunner

from arqond.cli.check import check
from arqond.cli.importing import import_network


@pytest.fixture
def write(tmp_path):
    def write(content, name="file.toml"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def arqond():
    app = typer.Typer()
    app.command()(check)
    app.command("import")(import_network)
    return lambda *words: CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
