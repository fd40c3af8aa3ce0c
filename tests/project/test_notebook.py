"""The manual's notebook runs, and gives the tables that it shows."""

import json
import re

import pytest
from support import ROOT

NOTEBOOK = ROOT / "docs" / "pypsa-study.ipynb"


def outputs(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def numbers_in_tables(notebook):
    shown = (output.get("data", {}) for output in outputs(notebook))
    text = " ".join("".join(data["text/plain"]) for data in shown if "text/html" in data)
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


def test_it_is_stored_executed_small_and_without_paths():
    stored = json.loads(NOTEBOOK.read_text(encoding="utf-8"))
    assert all(cell["execution_count"] for cell in stored["cells"] if cell["cell_type"] == "code")
    assert {output["output_type"] for output in outputs(stored)} <= {"execute_result", "display_data"}
    texts = [
        text for output in outputs(stored) for kind, text in output["data"].items() if kind != "image/png"
    ]
    assert not re.search(r"\.py\b|/(tmp|home|Users)/", json.dumps(texts))
    assert NOTEBOOK.stat().st_size < 150_000


@pytest.mark.slow
def test_it_runs_and_gives_the_same_tables(tmp_path):
    nbclient, nbformat, _ = map(pytest.importorskip, ("nbclient", "nbformat", "pypsa"))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    stored = numbers_in_tables(notebook)
    place = {"metadata": {"path": str(tmp_path)}}
    nbclient.NotebookClient(notebook, timeout=300, startup_timeout=300, resources=place).execute()
    assert len(stored) > 50 and numbers_in_tables(notebook) == pytest.approx(stored, rel=1e-5, abs=0.011)
    assert "Prices rise by 12.3% (9.9 to 15.7)" in (tmp_path / "merger.html").read_text(encoding="utf-8")
