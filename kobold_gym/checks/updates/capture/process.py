"""The process in which a script runs for one attempt. `script.py` describes what it exchanges."""

from __future__ import annotations

import gc
import json
import os
import queue
import signal
import sys
import threading
import traceback
from functools import partial
from pathlib import Path
from typing import Any

from ....support.tracebacks import user_traceback
from ..main_module import run_cells, run_script
from ..scenario import Order, Scenario
from ..scratch import enter_scratch
from ..trace import Stop, Trace, save_trace
from .attempt import Attempt, Interruption


class _Driver:
    """The command's process, at the other end of standard input and output."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._pid = folder, os.getpid()
        self._orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._input, self._output = os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self.is_attempting = False
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def ask(self, trace: Trace) -> Order | None:
        self.send("trace", trace)
        order = self._orders.get()
        return None if order is None else Order(**order)

    def send(self, kind: str, trace: Trace | None = None, **more: str) -> None:
        if os.getpid() != self._pid:  # a forked child has run on to the script's end
            os._exit(0)
        if trace is not None:
            save_trace(trace, self._folder / "trace.npz")
        self._output.write(json.dumps({"kind": kind, **more}).encode() + b"\n")

    def wait_to_be_ended(self) -> None:
        """Until then, the processes that the script has started can still be found as its own."""
        self._listener.join()

    def interrupt(self, *_: object) -> None:
        if os.getpid() != self._pid:
            os._exit(1)
        if self.is_attempting:
            raise Interruption

    def _listen(self) -> None:
        for line in self._input:
            self._orders.put(json.loads(line))
        self._orders.put(None)
        if self.is_attempting:  # the command has ended, so let the script close its environments
            os.kill(self._pid, signal.SIGTERM)


def main() -> None:
    """Make the attempt that the request in the working folder describes."""
    gc.freeze()  # so that collections pass over the libraries, which loaded with the collector off
    gc.enable()
    folder = Path.cwd()
    driver = _Driver(folder)
    try:
        try:
            _attempt(folder, driver)
        except Exception:
            driver.send("failed", own_error=traceback.format_exc())
        driver.wait_to_be_ended()
    finally:
        os._exit(0)  # the script's threads and exit handlers were written for a finished run


def _attempt(folder: Path, driver: _Driver) -> None:
    request = json.loads((folder / "request.json").read_text())
    script, working_folder = Path(request["script"]), Path(request["folder"])
    sys.argv = enter_scratch(folder, script, working_folder, request["arguments"])
    sys.path[:] = [os.path.dirname(sys.argv[0]), *filter(None, sys.path)]
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
    if "cells" in request:
        learner = partial(run_cells, sys.argv[0], request["cells"])
    else:
        learner = partial(run_script, sys.argv[0])
    attempt = Attempt(Scenario(**request["scenario"]), Order(**request["order"]), driver.ask)
    signal.signal(signal.SIGTERM, driver.interrupt)
    driver.send("started")
    driver.is_attempting = True
    try:
        trace = attempt.run(learner)
    finally:
        driver.is_attempting = False
    if trace.run.stop in (Stop.ORDER_MET, Stop.ORDER_OVERDUE):
        driver.send("closed")
    else:
        driver.send("last", trace, traceback=user_traceback(attempt.error) if attempt.error else "")
