"""The process in which `check_script` runs a script."""

import importlib.util
import os
import pickle
import runpy
import sys
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..verdict import Verdict
from .check import check_updates
from .scratch import Scratch, folders_of
from .script import Request, end_children


def main() -> None:
    """Answer the request in the working folder, with a verdict or a traceback."""
    folder = Path.cwd()
    request: Request = pickle.loads((folder / "request.pickle").read_bytes())
    scratch = Scratch(folder, folders_of(request.script, request.working_folder))
    if importlib.util.find_spec("torch") is not None:
        _guard_torch_save(scratch)
    sys.addaudithook(scratch.audit)
    script = scratch.mirror(request.script)
    sys.path[0] = str(script.parent)

    def run() -> None:
        # A second attempt must not meet the environments or networks of the first.
        for name, module in list(sys.modules.items()):
            if str(vars(module).get("__file__") if module else "").startswith(str(folder)):
                del sys.modules[name]
        os.chdir(scratch.mirror(request.working_folder))
        sys.argv = [str(script), *map(scratch.redirect, request.arguments)]
        runpy.run_path(str(script), run_name="__main__")

    answer: Verdict | str
    try:
        answer = check_updates(run, deliberate=request.deliberate, require_all=request.require_all)
        findings = [
            replace(finding, line=finding.line.removeprefix(str(folder)))
            for finding in answer.findings
        ]
        answer = replace(answer, findings=tuple(findings))
    except (Exception, SystemExit) as error:
        answer = _traceback_in_script(error, script).replace(str(folder), "")
        if not hasattr(error, "__notes__"):
            answer += "This is an error in the check itself, not in your code.\n"
    (folder / "answer.pickle").write_bytes(pickle.dumps(answer))
    end_children(os.getpid())
    os._exit(0)  # the script's threads and exit handlers were written for a finished run


def _guard_torch_save(scratch: Scratch) -> None:
    """`torch.save` writes from C++, where the audit hook cannot see it."""
    import torch

    save = torch.save

    def guarded_save(obj: Any, f: Any, *arguments: Any, **options: Any) -> None:
        if isinstance(f, str | os.PathLike):
            scratch.prepare_to_save(Path(f))
        save(obj, f, *arguments, **options)

    torch.save = guarded_save


def _traceback_in_script(error: BaseException, script: Path) -> str:
    """An exception as text, from the first line in the script on."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename != str(script):
        frames = frames.tb_next
    if frames is None and not isinstance(error, SyntaxError):
        frames = error.__traceback__
    return "".join(traceback.format_exception(type(error), error, frames))


if __name__ == "__main__":
    main()
