"""One run of a learner on the stand-in. It follows a driver's orders, and gives a trace."""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import torch

from ....support.tracebacks import failure_reason
from ..scenario import MOST_OPTIMISER_STEPS, MOST_STEPS, CheckError, Order, Scenario, Stage
from ..trace import NONE, Ask, Ending, Run, Stop, Trace, has_gradient
from .episodes import Episodes
from .forms import MissingInfo, UnreadableEnvironment
from .interception import Interception
from .old_gym import REPLACED, known_change
from .recorder import Recorder
from .torchscript import calling_originals, is_raised_in_torchscript

_STEPS_WITHOUT_TORCH = 60_000  # longer than the usual warm-ups, which use no network
_STEPS_TO_BUILD = 100  # by when a learner has built its networks
_OTHER_FRAMEWORKS = {"tensorflow": "TensorFlow", "jax": "JAX", "keras": "Keras"}
_UNRECOGNISED_ROWS = 100  # more than the recognised ones; a normaliser's first few may be so
_ROUNDS = 4  # of collecting and updating, one of which ends within an episode if any does


class Interruption(BaseException):
    """Unwinds the learner. Its `except Exception` does not catch this."""


class Attempt:
    """Runs a learner until `ask`, which is shown each trace that it has ordered, returns None.

    Attributes:
        error: What the learner raised, if it did.
    """

    def __init__(self, scenario: Scenario, first_order: Order, ask: Ask) -> None:
        self.error: BaseException | None = None
        self._ask, self._pid = ask, os.getpid()
        self._episodes = Episodes(scenario)
        self._recorder = Recorder(self._episodes, first_order, self._ours, self._after_update)
        self._progress = _Progress(self._episodes, self._recorder)
        self._started = time.process_time()
        self._last_trace: Trace | None = None
        self._own_error: Exception | None = None
        self._uses_torchscript, self._other_framework = False, ""

    def run(self, learner: Callable[[], object]) -> Trace:
        """Call the learner, and return the last trace.

        Raises:
            CheckError: Our own code failed, even if the learner caught that.
        """
        interception = Interception(self._episodes, self._ours, self._after_step)
        with contextlib.ExitStack() as stack:
            stack.enter_context(_plain_torch())
            stack.enter_context(calling_originals(lambda: setattr(self, "_uses_torchscript", True)))
            stack.enter_context(interception.installed())
            stack.enter_context(self._recorder.recording())
            try:
                learner()
            except Interruption:
                pass
            except (Exception, SystemExit) as error:
                if not (isinstance(error, SystemExit) and error.code in (None, 0)):
                    self._note_error(error)
            if self.error is not None and interception.is_gym_replaced:
                _add_note(self.error, REPLACED)
            if self._last_trace is None:
                self._last_trace = self._trace(Stop.LEARNER_ENDED)
        if self._own_error is not None:
            raise CheckError("the check failed in its own code") from self._own_error
        return self._last_trace

    def _note_error(self, error: BaseException) -> None:
        # Once it has been stopped, or has left the first stage, we may be the cause.
        is_disturbed = self._recorder.order.stage != Stage.PLAIN or self._own_error is not None
        if is_disturbed or self._last_trace is not None:
            return
        if isinstance(error, MissingInfo):
            message = f"it reads `info[{error}]`, which the real environment's first step lacked"
            self._last_trace = self._trace(Stop.UNREADABLE_ENVIRONMENT, message)
            return
        self.error = error
        self._uses_torchscript |= is_raised_in_torchscript(error)
        self._last_trace = self._trace(Stop.LEARNER_RAISED, f"raised {failure_reason(error)}")
        if change := known_change(error):
            _add_note(error, change)
        if n_steps := self._episodes.n_steps:
            limit = self._episodes.scenario.time_limit
            note = f"The check had reached made-up step {n_steps:,}, in episodes of up to {limit}."
            _add_note(error, note)

    def _ours(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call our own code from within the learner's, which must not see or swallow its errors."""
        try:
            return function(*arguments)
        except UnreadableEnvironment as error:
            self._stop(Stop.UNREADABLE_ENVIRONMENT, str(error))
        except Exception as error:
            self._own_error = self._own_error or error
            raise Interruption from None

    def _after_step(self) -> None:
        recorder, n_steps = self._recorder, self._episodes.n_steps
        is_without_torch = n_steps >= _STEPS_WITHOUT_TORCH and not recorder.has_run_a_module
        is_lost = recorder.n_unrecognised > _UNRECOGNISED_ROWS + recorder.n_recognised
        if n_steps == _STEPS_TO_BUILD and not recorder.has_run_a_module:
            self._other_framework = _framework_in_place_of_torch()
        if self._episodes.needs_another_scenario:
            self._stop(Stop.OTHER_SCENARIO)
        if is_without_torch or self._other_framework or is_lost or n_steps >= MOST_STEPS:
            self._stop(Stop.LIMIT)
        self._ours(self._after_update)

    def _after_update(self) -> None:
        if os.getpid() != self._pid:  # a forked child has no driver
            return
        recorder, order = self._recorder, self._recorder.order
        is_late = time.process_time() - self._started > self._episodes.scenario.cpu_seconds
        is_over = self._last_trace is not None or self._own_error is not None
        if is_over or is_late or recorder.n_optimiser_steps >= MOST_OPTIMISER_STEPS:
            self._stop(Stop.LIMIT)
        is_met = self._progress.meets(order)
        is_overdue = self._episodes.n_steps >= order.latest_step
        if is_met or is_overdue or recorder.n_optimiser_steps >= order.latest_optimiser_step:
            trace = self._trace(Stop.ORDER_MET if is_met else Stop.ORDER_OVERDUE)
            if (following := self._ask(trace)) is None:
                self._last_trace = trace
                raise Interruption
            if is_met:
                self._progress.await_another_rollout()
            recorder.order = following
            self._episodes.wants_real_limit = following.stage == Stage.REAL_LIMIT

    def _stop(self, stop: Stop, message: str = "") -> NoReturn:
        if self._last_trace is None:
            self._last_trace = self._trace(stop, message)
        raise Interruption from None

    def _trace(self, stop: Stop, message: str = "") -> Trace:
        episodes, recorder, optimisers = self._episodes, self._recorder, self._recorder.optimisers
        self._progress.count()
        run = Run(
            stop=stop,
            message=message,
            cpu_seconds=time.process_time() - self._started,
            n_steps=episodes.n_steps,
            n_optimiser_steps=recorder.n_optimiser_steps,
            n_trained_steps=len(self._progress.trained),
            n_recognised=recorder.n_recognised,
            n_unrecognised=recorder.n_unrecognised,
            n_newest_seen=recorder.n_newest_seen,
            has_run_a_module=recorder.has_run_a_module,
            has_own_time_limit=episodes.has_own_time_limit,
            has_stepped_twice=optimisers.has_stepped_twice,
            accumulating_line=optimisers.line,
            n_envs=episodes.n_players,
            real_limit_steps=tuple(episodes.real_limit_steps),
            has_repeated_rows=recorder.has_repeated_rows,
            has_met_newer_api=self.error is not None and known_change(self.error) is not None,
            uses_torchscript=self._uses_torchscript,
            other_framework=self._other_framework,
            has_children=not episodes.n_steps and bool(multiprocessing.active_children()),
        )
        return Trace(
            scenario=episodes.scenario,
            run=run,
            environment=episodes.environment,
            layers=recorder.layers.described(optimisers),
            tables=episodes.tables(),
            records=tuple(recorder.records),
            acting=recorder.acting(),
        )


class _Progress:
    """Counts what an order waits for. `trained` holds the steps that have been learnt from."""

    def __init__(self, episodes: Episodes, recorder: Recorder) -> None:
        self.trained: set[int] = set()
        self._episodes, self._recorder = episodes, recorder
        self._n_counted = self._n_shifted_rows = 0
        self._clocks: set[int] = set()
        self._has_rollout_end = self._has_real_limit = False

    def meets(self, order: Order) -> bool:
        self.count()
        has_waited = self._has_rollout_end or len(self._clocks) >= _ROUNDS
        return (
            (has_waited or not order.trained_steps)
            and (self._has_real_limit or order.stage != Stage.REAL_LIMIT)
            and len(self.trained) >= order.trained_steps
            and self._n_shifted_rows >= order.shifted_rows
            and self._recorder.n_nudged >= order.nudged_steps
            and self._recorder.n_optimiser_steps >= order.optimiser_steps
        )

    def await_another_rollout(self) -> None:
        self._has_rollout_end, self._clocks = False, set()

    def count(self) -> None:
        episodes, recorder = self._episodes, self._recorder
        for record in recorder.records[self._n_counted :]:
            if record.stage == Stage.REAL_LIMIT and episodes.real_limit_steps:
                ids = record.ids[has_gradient(record.gradients)]
                self._has_real_limit |= not set(episodes.real_limit_steps).isdisjoint(ids.tolist())
            if record.stage != Stage.PLAIN:
                is_shifted = record.layer == recorder.order.layer
                self._n_shifted_rows += len(record.ids) if is_shifted else 0
                continue
            self._clocks.add(record.clock)
            ids = record.ids[has_gradient(record.gradients)]
            for step in set(ids.tolist()) - self.trained - {NONE}:
                self.trained.add(step)
                following = episodes.successors[step]
                if following != NONE and episodes.successors[following] == NONE:
                    self._has_rollout_end |= episodes.endings[following] == Ending.ROLLOUT_END
        self._n_counted = len(recorder.records)


def _add_note(error: BaseException, note: str) -> None:
    """`error.add_note`, which Python has only since 3.11."""
    error.__notes__ = [*getattr(error, "__notes__", []), note]


def _framework_in_place_of_torch() -> str:
    """A learner in torch may import another framework too, such as TensorFlow for its logs."""
    loaded = [name for module, name in _OTHER_FRAMEWORKS.items() if module in sys.modules]
    if not loaded or any(issubclass(type(item), torch.nn.Module) for item in gc.get_objects()):
        return ""
    return loaded[0]


@contextlib.contextmanager
def _plain_torch() -> Iterator[None]:
    """Use one thread, and run compiled modules as they were written."""
    n_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with contextlib.ExitStack() as stack:
            if hasattr(getattr(torch, "compiler", None), "set_stance"):  # since torch 2.6
                stack.enter_context(torch.compiler.set_stance("force_eager"))
            if hasattr(torch.autograd, "set_multithreading_enabled"):  # since torch 2.0
                # On a GPU, gradients would come back on another thread, without the caller's line.
                stack.enter_context(torch.autograd.set_multithreading_enabled(False))
            yield
    finally:
        torch.set_num_threads(n_threads)
