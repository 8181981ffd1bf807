"""The commands' output where the encoding lacks characters, as in a pipe on Windows."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout

import pytest
from rich.text import Text

from agents import run
from agents.ctl import main as ctl
from agents.ctl.command import display
from arqond.cli import main as arqond
from tests.support.daemon import SMALL_NETWORK, Daemon
from tests.support.scripted_daemon import demand, error, node_view

NAMES = ["\u91cf-1", "\u5b50-1", "caf\xe9"]


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.fixture(params=["cp1252", "cp437", "ascii"])
def encoding(request):
    return request.param


@pytest.fixture
def printed(encoding, monkeypatch):
    """Runs a command as its script does, on streams like Python's, and gives all its output."""
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)

    def call(app, *words, exit_code=0, stream=io.TextIOWrapper):
        out = stream(io.BytesIO(), encoding)
        err = stream(io.BytesIO(), encoding, "backslashreplace")
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
            app(list(map(str, words)))
        output = "".join(each.detach().getvalue().decode(encoding) for each in (out, err))
        assert ended.value.code == exit_code, output
        return output

    return call


def escaped(name, encoding):
    return name.encode(encoding, "backslashreplace").decode(encoding)


def test_names_stay_apart_and_columns_in_line(printed, encoding, scripted):
    scripted.answers["nodes"] = lambda request: {"nodes": [node_view(name=n) for n in NAMES]}
    header, _, *rows = printed(
        ctl.app, "nodes", "-e", scripted.endpoint, "--timeout=60"
    ).splitlines()
    assert {row.split()[0] for row in rows} == {escaped(name, encoding) for name in NAMES}
    assert {row.index("|") for row in rows} == {header.index("|")}


def test_an_error_names_the_name(printed, encoding, scripted):
    scripted.answers["nodes"] = lambda request: error("unknown_component", NAMES[0])
    output = printed(ctl.app, "nodes", "-e", scripted.endpoint, "--timeout=60", exit_code=4)
    assert output == f"error: {escaped(NAMES[0], encoding)}\n"


def test_a_progress_bar_is_drawn_on_a_terminal(printed, encoding, scripted, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    views = [demand(status="accepted", packets=2), demand(status="satisfied", session=NAMES[0])]
    scripted.answers["get_demand"] = lambda request: views.pop(0) if views[1:] else views[0]
    words = "demand", 1, "--wait", "-e", scripted.endpoint, "--timeout=60"
    output = printed(ctl.app, *words, stream=Terminal)
    assert escaped(NAMES[0], encoding) in output
    assert "demand 1 satisfied" in output
    assert "\\u25" not in output, "the bar is made of escapes"


@pytest.mark.parametrize("app", [ctl.app, run.app, arqond.app], ids=["ctl", "agent", "arqond"])
def test_help_survives_a_narrow_window(printed, app, monkeypatch):
    # What does not fit is cut off with an ellipsis.
    monkeypatch.setenv("COLUMNS", "20")
    assert "Usage" in printed(app, "--help")


def test_the_agent_reports_a_drivers_words(printed, encoding, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("agents.run._log_at", lambda level: None)
    (tmp_path / "lab_unplugged.py").write_text(
        "import agents\nclass Lab(agents.Driver):\n    def load(self, schedule): ...\n"
        f"    def open(self, host): raise OSError({NAMES[0]!a})\n"
    )
    (config := tmp_path / "agent.toml").write_text('name = "hub"\ndriver = "lab_unplugged:Lab"')
    assert escaped(NAMES[0], encoding) in printed(run.app, "check", config, exit_code=1)


@pytest.mark.parametrize("encoding", ["cp1252"])
def test_arqond_lists_keys(printed, encoding, tmp_path):
    daemon = Daemon(tmp_path, SMALL_NETWORK.replace("dave", f'"{NAMES[0]}"'), keys=True)
    assert escaped(NAMES[0], encoding) in printed(arqond.app, "keys", "list", "-c", daemon.config)


def test_windows_old_console_gets_no_colour_codes(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: True)
    with redirect_stdout(Terminal(io.BytesIO(), "utf-8")) as screen:
        display(Text("up\nup", "green"))
    assert screen.detach().getvalue() == b"up\nup\n"
