"""A run sees nothing of earlier runs or of the calling script, and uses the code that it names."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from kobold_gym.baselines import run_leaderboard

pytestmark = pytest.mark.usefixtures("own_process")

AGENT = """
    import os
    import numpy as np
    import kobold_cache

    class Agent:
        knows = "samples"
        def fit(self, briefing):
            left = kobold_cache.seen, os.environ.get("KOBOLD_LEFT"), hasattr(np, "kobold_left")
            assert left == ([], None, False), left
            kobold_cache.seen.append(briefing.n_spins)
            os.environ["KOBOLD_LEFT"], np.kobold_left = "1", True
            self.log = open(f"log-{briefing.n_spins}-{briefing.seed}", "w")
            self.log.write(str(os.getpid()))
            self.cycle = self
            table = np.random.randint(briefing.n_spins + 1, size=2**briefing.n_spins)
            return kobold_cache.lookup(table)
"""
HELPER = """
    import kobold_gym as kg
    seen = []
    def lookup(table):
        return lambda spins: table[kg.state_index(spins)]
"""


@pytest.mark.usefixtures("all_processes")
def test_each_run_has_a_new_process(write):
    write("agent.py", AGENT)
    write("kobold_cache.py", HELPER)
    before = psutil.Process().children(recursive=True)
    board = run_leaderboard(["chain:3", "chain:4"], ["agent.py:Agent"], seeds=2, workers=1)
    assert [row["error"] for row in board.results] == [None] * 4
    assert len({int(path.read_text()) for path in Path().glob("log-*")}) == 4
    assert set(psutil.Process().children(recursive=True)) <= set(before)
    assert "kobold_entrant" not in sys.modules


def test_a_script_needs_no_main_guard_and_may_set_a_socket_timeout(write, monkeypatch):
    text = """
        import socket
        import numpy as np
        from kobold_gym.baselines import run_leaderboard

        socket.setdefaulttimeout(30)

        class Waits:
            knows = "model"
            def fit(self, briefing):
                return lambda spins: np.full(len(spins), briefing.n_spins)

        board = run_leaderboard(["chain:2", "chain:3"], [Waits], workers=1)
        print([(row["error"], row["score"]) for row in board.results])
    """
    Path("site").mkdir()
    write("site/sitecustomize.py", "print('a greeting from every Python', end=' ')")
    monkeypatch.setenv("PYTHONPATH", "site")
    done = subprocess.run([sys.executable, write("script.py", text)], capture_output=True)
    assert done.stdout.decode().strip() == "a greeting from every Python [(None, 0.0), (None, 0.0)]"


USES_A_COPY = """
    import sys
    import numpy as np
    {preamble}
    import {library}

    class Agent:
        knows, seedless = "samples", True
        def fit(self, briefing):
            self.taught_by = getattr({library}, "EDITED", "the installed library")
            return lambda spins: np.zeros(len(spins), int)
"""


def row_with_an_edited_copy(write, library, folder, preamble=""):
    installed = Path(importlib.util.find_spec(library).origin).parent
    with (shutil.copytree(installed, Path(folder, library)) / "__init__.py").open("a") as file:
        file.write("EDITED = 'the copy'\n")
    write("agent.py", USES_A_COPY.format(library=library, preamble=preamble))
    return run_leaderboard(["chain:2"], ["agent.py:Agent"]).results[0]


@pytest.mark.parametrize(("folder", "preamble"), [(".", ""), ("lib", "sys.path.insert(0, 'lib')")])
def test_an_edited_copy_of_a_library_is_the_one_that_runs(write, folder, preamble):
    pytest.importorskip("stable_baselines3")
    row = row_with_an_edited_copy(write, "stable_baselines3", folder, preamble)
    assert (row["taught_by"], row["remarks"]) == ("the copy", [])


def test_a_copy_that_comes_too_late_is_not_ignored_in_silence(write):
    row = row_with_an_edited_copy(write, "gymnasium", ".")
    (remark,) = row["remarks"]
    assert row["taught_by"] == "the installed library"
    assert "installed gymnasium" in remark
    assert "PYTHONPATH" in remark


def test_torch_is_seeded_even_if_the_agent_imports_it_late(write):
    torch = pytest.importorskip("torch")
    text = """
        import numpy as np

        class Agent:
            knows = "samples"
            def fit(self, briefing):
                import torch
                self.taught_by = torch.rand(1).item()
                return lambda spins: np.zeros(len(spins), int)
    """
    write("agent.py", text)
    (row,) = run_leaderboard(["chain:2"], ["agent.py:Agent"]).results
    assert float(row["taught_by"]) == torch.rand(1, generator=torch.Generator().manual_seed(0))


def test_importing_stable_baselines3_in_fit_does_not_move_the_seed(write):
    pytest.importorskip("stable_baselines3")
    agent = """
        import random
        import numpy as np

        class Agent:
            knows = "samples"
            def fit(self, briefing):
                import stable_baselines3
                assert random.random() == random.Random(briefing.seed).random()
                return np.full(8, 3)
    """
    write("mine.py", agent)
    (row,) = run_leaderboard(["chain:3"], ["mine.py:Agent"]).results
    assert row["status"] == "exact", row["error"]
