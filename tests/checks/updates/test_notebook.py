"""A notebook's Python runs as in Jupyter, and its magics do not run."""

import builtins
import json
import sys
import types

import pytest

from kobold_gym.checks.updates.main_module import run_cells
from kobold_gym.checks.updates.notebook import read_notebook
from kobold_gym.support.tracebacks import user_traceback


def code_cell(source):
    return {"cell_type": "code", "source": source}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.ipynb"


@pytest.fixture
def run(path, monkeypatch):
    """Run cells after one of text, and return the value of `x`, which starts as 0."""
    monkeypatch.chdir(path.parent)
    monkeypatch.setitem(sys.modules, "__main__", types.ModuleType("__main__"))
    monkeypatch.setattr(builtins, "display", None, raising=False)

    def run(*sources):
        text = {"cell_type": "markdown", "source": "# A title"}
        path.write_text(json.dumps({"cells": [text, *map(code_cell, ["x = 0", *sources])]}))
        run_cells(path.name, read_notebook(path))
        return sys.modules["__main__"].x

    return run


@pytest.mark.parametrize(
    "magic",
    [
        "%matplotlib inline",
        "%timeit x = 5",
        "!touch file",
        "!echo it's (open",
        "!touch \\\n  file \\\n  other",
        "pip install gym[box2d]",
        "cd ../runs",
        "files = !touch file",
        "a, b = 1, 2\nfolder=%pwd",
        "x?",
        "x.real??",
        "?x",
        "if x == 0:\n    # a comment\n\n    !touch file\nelse:\n\t%reset",
        "y = (1,\n  2)  # it's why?\n!touch file",
    ],
)
def test_a_magic_is_skipped_and_the_rest_of_its_cell_runs(run, path, magic):
    assert run(f"{magic}\nx += 1") == 1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("cell", ["%%bash\nx=1", "\n# setup\n%%html\n<b>", "%%timeit\nx = 1", ""])
def test_a_cell_in_another_language_is_skipped_whole(run, cell):
    assert run(cell) == 0


@pytest.mark.parametrize(
    ("cell", "x"),
    [
        ("%time x = 1", 1),
        ("x = %time max(1,\n  2)", 2),
        ("for _ in 'ab':\n    %time x += 1", 2),
        ("%%time\nx = 1", 1),
        ("%%capture --no-stderr\n%%time\n!ls\nx = 1", 1),
        ("x = '''\n!ls\n%time a\nwhy?\n'''", "\n!ls\n%time a\nwhy?\n"),
        ("x = 'a = !ls'", "a = !ls"),
        ("x = (7\n     % 4\n     != 3)", False),
        ("x = 7 \\\n% 4", 3),
        ("x = 7\nx %= 4\ncd = x\ncd -= 1\nx = cd", 2),
        ("  x = 1\n  x += 1", 2),
        ("x = 1\r\n!ls\r\nx += 1\r\n", 2),
        ("x = !nvidia-smi\nx = ''.join(x)", ""),
        ("import asyncio\nx = await asyncio.sleep(0, 1)", 1),
        ("x = 1\nfrom __future__ import annotations\ny: Undefined", 1),
        ("display(1); get_ipython().system('ls'); x = __name__", "__main__"),
    ],
)
def test_python_runs_as_jupyter_runs_it_even_if_it_looks_like_a_magic(run, cell, x):
    assert run(cell) == x


def test_writefile_writes_and_appends(run):
    cells = "%%writefile 'a b.py'\n!γ\n", "%%writefile -a 'a b.py'\n'''"
    assert run(*cells, "x = open('a b.py', encoding='utf-8').read()") == "!γ\n'''\n"


@pytest.mark.parametrize("line", ["1 / x", "x = (1 +", "print 'x'"])
def test_an_error_names_its_cell_and_line_once_the_earlier_cells_have_run(run, path, line):
    with pytest.raises((ZeroDivisionError, SyntaxError)) as raised:
        run("open('ran', 'w').close()", f"%%time\n!echo \\\n a\n{line}\n%pwd")
    shown = user_traceback(raised.value)
    assert 'File "a.ipynb:cell 4", line 4' in shown
    assert f"\n    {line}\n" in shown
    assert path.with_name("ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "notebook",
    [
        {"cells": [code_cell("a = 'γ'\nb = 2")]},
        {"cells": [code_cell(["a = 'γ'\n", "b = 2"])], "metadata": {"kernelspec": {"name": "rl"}}},
        {"worksheets": [{"cells": [{"cell_type": "code", "input": ["a = 'γ'\n", "b = 2"]}]}]},
    ],
)
def test_every_way_of_saving_a_notebook_gives_the_same_code(path, notebook, encoding):
    path.write_text(json.dumps(notebook, ensure_ascii=False), encoding=encoding)
    assert read_notebook(path) == {1: "a = 'γ'\nb = 2\n"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "cannot be read as a Jupyter notebook"),
        ('{"cells": [\n<<<<<<< HEAD', "cannot be read as a Jupyter notebook: .* line 2"),
        ("[]", "not a Jupyter notebook"),
        ('{"cells": [{"cell_type": "code", "source": 1}]}', "not a Jupyter notebook"),
        ('{"cells": []}', "has no code"),
        ('{"cells": [], "metadata": {"kernelspec": {"language": "R"}}}', "is a notebook in R"),
    ],
)
def test_a_file_that_is_no_python_notebook_is_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        read_notebook(path)
