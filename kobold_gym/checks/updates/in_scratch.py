"""The process in which `check_script` runs a script."""

import os
import pickle
import runpy
import sys
import traceback
from dataclasses import replace
from pathlib import Path

from ..verdict import Verdict
from .check import check_updates
from .scratch import as_original, enter_scratch
from .script import Request, end_children


def main() -> None:
    """Answer the request in the working folder, with a verdict or a traceback."""
    folder = Path.cwd()
    request: Request = pickle.loads((folder / "request.pickle").read_bytes())
    argv = enter_scratch(folder, request.script, request.working_folder, request.arguments)
    script, working_folder = Path(argv[0]), Path.cwd()
    sys.path[0] = str(script.parent)

    def run() -> None:
        # A second attempt must not meet the environments or networks of the first.
        for name, module in list(sys.modules.items()):
            if str(vars(module).get("__file__") if module else "").startswith(str(folder)):
                del sys.modules[name]
        os.chdir(working_folder)
        sys.argv = list(argv)
        runpy.run_path(str(script), run_name="__main__")

    answer: Verdict | str
    try:
        answer = check_updates(run, deliberate=request.deliberate, require_all=request.require_all)
        findings = [
            replace(finding, line=as_original(folder, finding.line)) for finding in answer.findings
        ]
        answer = replace(answer, findings=tuple(findings))
    except (Exception, SystemExit) as error:
        answer = as_original(folder, _traceback_in_script(error, script))
        if not hasattr(error, "__notes__"):
            answer += "This is an error in the check itself, not in your code.\n"
    (folder / "answer.pickle").write_bytes(pickle.dumps(answer))
    end_children(os.getpid())
    os._exit(0)  # the script's threads and exit handlers were written for a finished run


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
