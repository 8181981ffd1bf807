"""examples/first-demand.ipynb, in a real kernel."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from tests.support.checkout import ROOT
from tests.support.patience import PROCESS_S


def test_the_notebook_gets_its_pairs(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "examples" / "first-demand.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    # The kernel is the `python` of this environment, and the user's own settings play no part.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "TMPDIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    NotebookClient(notebook, timeout=PROCESS_S, startup_timeout=PROCESS_S).execute()

    def shown(code):
        (cell,) = (each for each in notebook.cells if each.get("outputs") and code in each.source)
        return [output.data["text/html"] for output in cell.outputs if "data" in output]

    assert "my-notebook" in shown("= connect(")[0]
    assert "needs at least" in shown("node.quote(")[0]
    bar, table = shown("demand.wait(")
    assert bar == '<progress value="1.000"></progress> demand 1: 10 of 10 packets, satisfied'
    assert table.startswith("<table")
    assert not list(tmp_path.glob("arqon-demo-*"))
