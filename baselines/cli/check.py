"""`kobold check`: look for bugs in the user's own RL code."""

import importlib.util
import json
import os
import re
import signal
import symtable
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any, NoReturn

import numpy as np
import typer

import kobold_gym as kg
from kobold_gym.support.tracebacks import user_traceback

from .terminal import progress_bar

_EXIT_STATUS = {"passed": 0, "faulty": 1, "inconclusive": 3, "error": 4, "internal error": 5}
_STEPS = 60_000


def check(
    train: Annotated[
        str,
        typer.Argument(
            metavar="SCRIPT.py | NOTEBOOK.ipynb | FILE.py:train",
            help="A torch training script or notebook, which is run as it is. Or a function that "
            "trains on the probe that it is given and returns `policy, critic`, for code in any "
            "library. A module's name can stand in place of that function's file.",
        ),
    ],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[-- ARGUMENTS]", help="The script's own arguments.", show_default=False
        ),
    ] = None,
    python: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="The Python in which to run a script or notebook: its path, its name on PATH or "
            "its virtual environment's folder. It needs Python 3.9 or newer, torch and NumPy, "
            "but not Kobold Gym.",
        ),
    ] = None,
    deliberate: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FAULT",
            help="Something that your learner does on purpose. For a script: the name of any "
            "fault. For a function: 'rewards scaled', 'rewards clipped', 'wrong discount' or "
            "'entropy bonus'. Repeat the option for several.",
        ),
    ] = None,
    require_all: Annotated[
        bool,
        typer.Option("--require-all", help="Be inconclusive if any fault could not be looked for."),
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the verdict as one JSON object.")
    ] = False,
    actions: Annotated[
        str,
        typer.Option(
            metavar="KIND", help="For a function: the probes' actions, discrete or continuous."
        ),
    ] = "discrete",
    steps: Annotated[
        int,
        typer.Option(
            min=60, metavar="N", help="For a function: the most steps to train for, in all."
        ),
    ] = _STEPS,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="For a function: the seed that it is given.")
    ] = 0,
) -> None:
    """Name the bugs in your RL code.

    A torch script is run for a few updates in a scratch folder, and its
    learning rule is read from its gradients. A function is trained on
    environments with known values.

    Exit status: 0 passed, 1 faulty, 2 bad input, 3 inconclusive, 4 your code
    raised an exception, 5 the check itself failed.
    """
    options: dict[str, Any] = {"deliberate": deliberate or (), "require_all": require_all}
    if train.endswith((".py", ".ipynb")):
        if (actions, steps, seed) != ("discrete", _STEPS, 0):
            raise ValueError(
                "--actions, --steps and --seed are for FILE.py:train. Put the script's own "
                f"arguments after `--`, as in: kobold check {train} -- --seed 1"
            )
        options["python"] = python
        verdict = _check_script(Path(train), arguments or [], options, as_json)
    elif arguments:
        raise ValueError(f"only a script takes arguments, and {train!r} does not end in .py")
    elif python is not None:
        raise ValueError(
            "--python is for a script or a notebook. A function is trained in the command's own "
            "Python, so install Kobold Gym beside that function's libraries"
        )
    else:
        options |= {"actions": actions, "steps": steps, "seed": seed}
        verdict = _check_function(train, options, as_json)
    print(json.dumps(verdict.to_dict(), indent=2) if as_json else verdict)
    if verdict and verdict.unchecked:
        print(
            f"kobold: warning: the check passed without looking for {len(verdict.unchecked)} of "
            "its faults. To make that inconclusive, pass --require-all",
            file=sys.stderr,
        )
    raise typer.Exit(_EXIT_STATUS[verdict.status])


def _check_script(
    script: Path, arguments: list[str], options: dict[str, Any], as_json: bool
) -> "kg.Verdict":
    from kobold_gym.checks.updates.scenario import CheckError
    from kobold_gym.checks.updates.script import ScriptError, check_script

    try:
        with _unwinding_on_sigterm():
            verdict = check_script(script, arguments, **options)
    except ScriptError as error:
        _fail(str(error), as_json)
    except CheckError:
        _fail_in_own_code(as_json)
    if verdict.status == "inconclusive":
        source = script.read_text(encoding="utf-8", errors="replace")
        if function := re.search(r"^def (\w+)\(probe\b", source, re.MULTILINE):
            print(
                f"kobold: {script} was run as a script. To check a function of a probe, name it, "
                f"as in: kobold check {script}:{function[1]}",
                file=sys.stderr,
            )
    return verdict


def _check_function(train: str, options: dict[str, Any], as_json: bool) -> "kg.Verdict":
    source, _, name = train.rpartition(":")
    if not source or not name.isidentifier():
        raise ValueError(
            f"name a script, as in ppo.py, or a function, as in my_learner.py:train, not {train!r}"
        )
    module_name = _make_importable(source)
    if source.endswith(".py") and not _may_define(Path(source), name):
        raise ValueError(f"{source} defines no function called {name!r}")
    sys.argv = [source]  # for a script that parses its own arguments
    try:
        with _printing_to_stderr():
            module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise ValueError(f"there is no module called {source!r}") from None
        error.add_note(f"This happened in importing {source}.")
        _fail(user_traceback(error), as_json)
    if not callable(function := getattr(module, name, None)):
        raise ValueError(f"{source} defines no function called {name!r}")

    # The command gives this warning itself, without Python's file name and line of source.
    warnings.filterwarnings("ignore", "the check passed", module=__name__)
    try:
        with _printing_to_stderr(), progress_bar(log=True) as progress:
            return kg.check_learner(function, progress=progress, **options)
    except (Exception, SystemExit) as error:
        if hasattr(error, "__notes__"):  # it came from a probe's run
            _fail(user_traceback(error), as_json)
        if isinstance(error, ValueError) and not isinstance(error, np.linalg.LinAlgError):
            raise  # bad input
        _fail_in_own_code(as_json)


def _may_define(file: Path, name: str) -> bool:
    """Find that out before the import, which would run a training script in the real folder."""
    try:
        code = importlib.util.decode_source(file.read_bytes())
        symbols = symtable.symtable(code, str(file), "exec")
    except (SyntaxError, ValueError):  # the import will say what is wrong
        return True
    is_computed = re.search(r"import\s+\*|\b(globals|__getattr__|exec|setattr)\(", code)
    return name in symbols.get_identifiers() or bool(is_computed)


def _make_importable(source: str) -> str:
    """The name under which this process, and any that it spawns, can import a file or module."""
    if not source.endswith(".py"):
        sys.path.insert(0, os.getcwd())
        return source
    if not (path := Path(source).resolve()).is_file():
        raise ValueError(f"the file {source!r} does not exist")
    if "." in path.stem or path.stem in sys.modules or path.stem in sys.builtin_module_names:
        raise ValueError(f"rename {source!r}: Python cannot import it as the module {path.stem!r}")
    sys.path.insert(0, str(path.parent))
    return path.stem


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Keep standard output for the verdict, whatever the learner and its subprocesses print."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Let SIGTERM end the script and remove its copy before the command exits, as Ctrl-C does."""
    earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _fail(text: str, as_json: bool, status: str = "error") -> NoReturn:
    print(text, end="", file=sys.stderr)
    if as_json:
        print(json.dumps({"format_version": 1, "status": status, "error": text}, indent=2))
    raise typer.Exit(_EXIT_STATUS[status])


def _fail_in_own_code(as_json: bool) -> NoReturn:
    text = "This is an error in kobold itself. It says nothing about your code.\n"
    _fail(traceback.format_exc() + text, as_json, "internal error")
