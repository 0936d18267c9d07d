"""docs/tutorial.ipynb, in a real kernel."""

import sys

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.paths import DOCS

# What its text claims.
CHECKS = """
pdsga, schur = rules.means
assert pdsga["efficiency"] < schur["efficiency"] and min(pdsga["flow_outage"], schur["flow_outage"]) > 0.1
assert careful.summary["flow_outage"] <= 0.05
assert own.summary["status"] == "complete" and own.summary["efficiency"] != result.summary["efficiency"]
"""


@pytest.mark.slow
def test_it_runs_and_shows_its_results(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # so that no kernel of the user's takes our place
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.append(
        nbformat.v4.new_code_cell(f"{CHECKS}import sys; assert sys.prefix == {sys.prefix!r}")
    )
    NotebookClient(notebook, startup_timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    first, swept, careful = (o.data["text/html"] for o in outputs if "text/html" in o.get("data", ()))
    assert "office: pdsga" in first and "Mbit/s" in first and "<img" in first
    assert "schur" in swept and "target of 5%" in careful
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 1
