import difflib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import public_names
import pytest
from in_process import kobold, running_here, script
from matplotlib import pyplot
from typer.main import get_command

import kobold_gym
from kobold_gym.baselines import published
from kobold_gym.baselines.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)


def blocks(path, language):
    text = path.read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("path", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_examples_run(path, tmp_path, monkeypatch):
    """A block that starts with `# name.py` or `# name.toml` is saved as that file."""
    if path.name == "jax.md":
        pytest.skip("`make jax` runs the page on JAX")
    code = []
    for block in blocks(path, "(?:python|toml)"):
        if named := re.match(r"# (\w+\.(?:py|toml))\n", block):
            (tmp_path / named[1]).write_text(block, "utf-8")
        elif block in blocks(path, "python"):
            code.append(block)
    if re.search("stable_baselines3|import torch", path.read_text("utf-8")):
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    (examples := tmp_path / "the-examples.py").write_text("\n".join(code), "utf-8")
    with running_here():
        if path.name == "README.md":  # a newcomer's interpreter has imported nothing
            subprocess.run([sys.executable, examples], check=True)
        else:
            script(examples)
        for block in blocks(path, "console"):  # commands that are quick enough to run here
            for line in re.findall(r"^\$ kobold (.*)", block, re.MULTILINE):
                done = kobold(*shlex.split(line))
                assert done.returncode == 0, done.stderr
    pyplot.close("all")


@each_page
def test_every_command_shown_has_the_options_shown(path):
    for block in blocks(path, "(?:sh|console)"):
        for line in re.findall(r"^(?:\$ )?kobold (.*)", block.replace("\\\n", ""), re.MULTILINE):
            name, *arguments = shlex.split(line, comments=True)
            get_command(app).commands[name].make_context(name, arguments)


@each_page
def test_links_lead_somewhere(path):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", path.read_text("utf-8")):
        assert (path.parent / target).exists(), target


def test_the_contents_list_every_page():
    listed = re.findall(r"\]\(([^)#]+)", (ROOT / "docs/contents.md").read_text("utf-8"))
    missing = set((ROOT / "docs").rglob("*.md")) - {ROOT / "docs" / name for name in listed}
    assert missing == {ROOT / "docs/contents.md"}


def assert_a_table_has(page, *figures):
    """Some row of the page holds these texts, in this order."""
    text = (ROOT / page).read_text("utf-8")
    assert re.search(".*".join([r"^\|", *map(re.escape, figures)]), text, re.MULTILINE), figures


def test_the_tables_of_scores_are_the_published_results():
    paper, benchmark = published("paper"), "docs/reference/benchmark.md"
    for name in (task["name"] for task in paper.tasks):
        scores = {row["agent"]: f"{row['score']:.4f}" for row in paper.rows(task=name, seed=0)}
        columns = "bellman", "ppo", "dqn", "greedy", "metropolis"
        assert_a_table_has("README.md", f"`{name}`", *(scores[agent] for agent in columns))
    for one in published("standard").ranking():
        figures = f"{one['score']:.4f}", f"{one['mean_score']:.4f}"
        assert_a_table_has(benchmark, f"`{one['agent']}`", *figures)
    for one in published("large").ranking(estimated=True):
        figure = "~{:.3f} ({:.3f} to {:.3f})".format(one["score_estimate"], *one["score_interval"])
        assert_a_table_has(benchmark, f"`{one['agent']}`", figure)


def test_the_tables_of_imperfect_information_are_the_published_results():
    board, page = published("imperfect"), "docs/explanation/imperfect.md"
    ways = "best_action", "probabilities"

    def mean(task, agent, key):
        return np.mean([row[key] for row in board.rows(task=task["name"], agent=agent)], axis=0)

    def estimate(task, agent, way):
        low, high = mean(task, agent, f"{way}_interval")
        return f"~{mean(task, agent, f'{way}_estimate'):.3f} ({low:.2f} to {high:.2f})"

    for task in board.tasks:
        view = f"{len(task['hidden'])} hidden" if task["hidden"] else f"ε = {task['noise']}"
        view = f" {view if task['hidden'] or task['noise'] else 'Clear'} |"
        scores = [mean(task, agent, "score") for agent in ("bellman", "greedy", "generalist")]
        scores += [mean(task, "ppo", f"score_{way}") for way in ways]
        assert_a_table_has(page, view, f"{task['bits_seen']:.1f}", *map("{:.3f}".format, scores))
        with_memory = [estimate(task, "recurrent-ppo", way) for way in ways]
        with_memory.append(estimate(task, "belief", "score"))
        assert_a_table_has(page, view, f"{max(scores):.3f}", *with_memory)


def test_the_public_names_and_signatures_are_the_stored_ones():
    pytest.importorskip("stable_baselines3")
    stored = public_names.STORED.read_text("utf-8").splitlines()
    changes = "\n".join(difflib.unified_diff(stored, public_names.listing(), lineterm=""))
    assert not changes, f"if you mean this change, run `make public-names`:\n{changes}"


def test_the_citation_names_this_release():
    assert f"\nversion: {kobold_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
