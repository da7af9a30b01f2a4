"""Each lesson runs as shipped, and its check refuses the starter and accepts the solution.

A lesson that passes is left in build/lessons with its outputs, and `make docs` reuses that copy.
"""

import re
from pathlib import Path

import pytest

from kobold_gym.support.atomic import atomic_write

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")
jupyter_client = pytest.importorskip("jupyter_client")
run_sync = pytest.importorskip("jupyter_core.utils").run_sync

ROOT = Path(__file__).parents[2]
LESSONS = sorted((ROOT / "lessons").glob("*.ipynb"))
# Only greedy's runs get processes, which shows that a notebook can start them.
AFRESH = """
import os, sys
sys.path.append({tests!r})
import in_process
in_process.run.ThisMachine = in_process.executor(lambda job: job.agent.name != "greedy")
os.chdir({folder!r})
get_ipython().reset()
"""


def tagged(notebook, tag):
    (cell,) = (cell for cell in notebook.cells if tag in cell.metadata.get("tags", ()))
    return cell


@pytest.fixture(scope="module")
def kernel():
    """One kernel serves every lesson, so that its libraries load once."""
    manager = jupyter_client.AsyncKernelManager()
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        run_sync(manager.start_kernel)()
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


def run(notebook, kernel, folder):
    """Execute a notebook in place, with no variable of an earlier one, and give all its outputs."""
    afresh = AFRESH.format(tests=str(ROOT / "tests"), folder=str(folder))
    for part in nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(afresh)]), notebook:
        client = nbclient.NotebookClient(part, km=kernel, timeout=600)
        try:
            client.execute()
        finally:
            client.kc.stop_channels()
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def test_there_are_eight_lessons_with_no_stored_outputs():
    assert len(LESSONS) == 8
    for path in LESSONS:
        assert not any(cell.get("outputs") for cell in nbformat.read(path, 4).cells), path.name


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_runs_and_tells_a_wrong_answer_from_a_right_one(path, kernel, tmp_path):
    notebook = nbformat.read(path, 4)
    if any(re.search("stable_baselines3|import torch", cell.source) for cell in notebook.cells):
        pytest.importorskip("stable_baselines3")
    if any("kobold_gym.offline" in cell.source for cell in notebook.cells):
        pytest.importorskip("minari")
    check = tagged(notebook, "check")
    solution = re.search(r"```python\n(.*?)```", tagged(notebook, "solution").source, re.DOTALL)[1]
    shipped = len(notebook.cells)
    notebook.cells += [nbformat.v4.new_code_cell(code) for code in (solution, check.source)]
    outputs = run(notebook, kernel, tmp_path)
    assert check.outputs[-1].text.startswith("Not yet")
    assert outputs[-1].text.startswith("Correct")
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any("failed" in output.get("data", {}).get("text/html", "") for output in outputs)
    del notebook.cells[shipped:]
    (executed := ROOT / "build" / "lessons").mkdir(parents=True, exist_ok=True)
    with atomic_write(executed / path.name) as file:
        file.write(nbformat.writes(notebook).encode())


def test_the_human_mode_keeps_one_picture_up_to_date_in_a_notebook(kernel, tmp_path):
    start = (
        "import gymnasium, kobold_gym\n"
        "env = gymnasium.make('KoboldIsing-v0', render_mode='human'); env.reset(seed=0);"
    )
    cells = [start, f"{start} env.step(0);"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    before, after = (output.data["image/png"] for output in run(notebook, kernel, tmp_path))
    assert before != after
