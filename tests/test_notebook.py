"""qsim in a real Jupyter kernel."""

import base64
import io
import re

import matplotlib.image
import nbformat
import pytest
from nbclient import NotebookClient

from tests.manual import ROOT

INTERRUPTED = """
import os, signal, warnings, qscli
from qscli.studies.runner import Runner
warnings.simplefilter("ignore")
call = dict(lambda_=[0.5, 0.6], t_relax=10, t_avg=3e5, jobs=1, output=OUTPUT)
report = Runner.report

def interrupting(self, task, progress):
    report(self, task, progress)
    if task.key.infection_rate == 0.6 and progress.events:
        Runner.report = report
        os.kill(os.getpid(), signal.SIGINT)  # which is what Jupyter's button does

Runner.report = interrupting
"""
RESUMED = """
resumed = qscli.sweep("rrn:n=100,degree=4", **call)
whole = qscli.sweep("rrn:n=100,degree=4", **call | {"output": None, "seed": resumed[0]["seed"]})
assert list(resumed["chi"]) == list(whole["chi"])
"""


def execute(notebook, folder, **options):
    NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    return [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]


def test_the_tour_goes_from_a_graph_to_a_figure(tmp_path):
    shown = []

    class Watching(NotebookClient):
        def process_message(self, message, *args):
            shown.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *args)

    notebook = nbformat.read(ROOT / "docs/tour.ipynb", as_version=4)
    Watching(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    _, sweep, frame, active, figure = (
        cell.outputs[-1].get("data") for cell in notebook.cells if cell.cell_type == "code"
    )
    assert any("<progress" in markup for markup in shown)
    assert "<table>" in sweep["text/html"] and "Regions that awaken" in sweep["text/plain"]
    assert "Warnings" not in sweep["text/plain"]
    assert "chi_err" in frame["text/html"]
    assert re.findall(r"'label': '(\w)", active["text/plain"]) == ["c"] * 5
    image = matplotlib.image.imread(io.BytesIO(base64.b64decode(figure["image/png"])))
    assert image.shape[1] > 2 * image.shape[0] and (tmp_path / "tour.pdf").exists()


@pytest.mark.parametrize("output", [None, "curve.h5"])
@pytest.mark.long
def test_an_interrupted_cell_keeps_its_work(output, tmp_path):
    codes = [f"OUTPUT = {output!r}" + INTERRUPTED, 'qscli.sweep("rrn:n=100,degree=4", **call)']
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, codes)))
    notebook.cells.append(nbformat.v4.new_code_cell(RESUMED))
    _, stopped, resumed = execute(notebook, tmp_path, allow_errors=True)
    assert [own.ename for own in stopped if "ename" in own] == ["KeyboardInterrupt"]
    assert not [own.evalue for own in resumed if "ename" in own]
    told = "".join(own.get("text", "") for own in resumed)
    assert "already holds 1 finished point" in told and "resuming rat at lambda 0.6" in told
