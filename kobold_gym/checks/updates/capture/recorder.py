"""The torch hooks that make output layers answer from a table, and record what comes back."""

from __future__ import annotations

import contextlib
import inspect
import linecache
import os
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_hook, register_module_forward_pre_hook

from ..scenario import Order, Stage
from ..trace import NONE, Acting, Record
from .curvature import curvatures_of
from .episodes import REAL, UNKNOWN, Episodes
from .layers import Layers
from .optimisers import OptimiserWatch, before_each_step
from .tensors import to_numpy
from .tracking import Tracker, on_ordinary

if TYPE_CHECKING:
    from ....support.arrays import Floats, Ints

_ANSWERS_KEPT = 16  # more than the output layers that one network calls
_AWAITING_LOSS = 256  # answers; more than a loss that is built one step at a time usually has
_ENOUGH_NEWEST = 100  # nothing needs a larger count of observations that were seen in time


@dataclass
class _Answer:
    """One call of an output layer."""

    module: nn.Module
    layer: int
    serial: int  # how many answers came before it
    stage: int
    ids: Ints
    outputs: Floats
    site: int = 0
    curvatures: Floats | None = None
    is_replaced: bool = False  # by the answer of the duelling head that it is part of


class Recorder:
    """Answers for the learner's output layers, and keeps a `Record` of each gradient.

    All critics share one table, so twin critics and target networks need no cases. Every action has
    the state's value, which makes a policy over them uniform. For a real observation, a layer
    keeps its own output until the first update.

    Args:
        ours: Makes a call whose errors are the check's own.
        after_update: Called before each step of an optimiser.
    """

    def __init__(
        self,
        episodes: Episodes,
        order: Order,
        ours: Callable[..., Any],
        after_update: Callable[[], None],
    ) -> None:
        self.order = order
        self.records: list[Record] = []
        self.layers, self.optimisers = Layers(), OptimiserWatch()
        self.n_recognised = self.n_unrecognised = self.n_newest_seen = 0
        self.n_optimiser_steps = self.n_nudged = 0
        self.has_run_a_module = self.has_repeated_rows = False
        self._episodes, self._ours, self._after_update = episodes, ours, after_update
        self._tracker = Tracker(episodes)
        self._acting: dict[int, tuple[int, Floats]] = {}
        self._answers: deque[tuple[Tensor, _Answer]] = deque(maxlen=_ANSWERS_KEPT)
        self._to_weigh: deque[tuple[Tensor, _Answer]] = deque(maxlen=_AWAITING_LOSS)
        self._entered: dict[int, int] = {}
        self._n_answers = 0
        self._is_in_backward = False
        self._is_recording = False

    @contextlib.contextmanager
    def recording(self) -> Iterator[None]:
        """Install the hooks, and remove them afterwards."""
        backward = torch.autograd.backward

        def weigh_then_backward(loss: Any, *arguments: Any, **options: Any) -> None:
            if self._to_weigh and isinstance(loss, Tensor) and loss.numel() == 1:
                self._ours(self._weigh, loss)
            backward(loss, *arguments, **options)

        with contextlib.ExitStack() as stack:
            enter = stack.enter_context
            enter(register_module_forward_pre_hook(partial(self._ours, self._before_module)))
            enter(register_module_forward_hook(partial(self._ours, self._after_module)))
            enter(before_each_step(partial(self._ours, self._before_optimiser_step)))
            enter(patch.object(torch.autograd, "backward", weigh_then_backward))
            enter(contextlib.closing(self.optimisers))
            self._is_recording = True
            try:
                yield
            finally:
                self._is_recording = False  # a tensor that outlives the check keeps its hook
                self.layers.forget_modules()
                self._answers.clear()
                self._to_weigh.clear()
                self._tracker = Tracker(self._episodes)

    def acting(self) -> Acting:
        """What the shifted or nudged layer has answered for the learner to act on."""
        stages = [stage for stage, _ in self._acting.values()]
        outputs = [row for _, row in self._acting.values()] or np.zeros((0, 1))
        ids = np.array(list(self._acting), np.int64)
        return Acting(ids, np.array(stages, np.int64), np.array(outputs))

    def _before_module(self, module: nn.Module, arguments: tuple[Any, ...]) -> None:
        self.has_run_a_module, self._is_in_backward = True, False
        self._entered[id(module)] = self._n_answers
        if arguments and isinstance(arguments[0], Tensor):
            self._tracker.enter(module, arguments[0])

    def _after_module(self, module: nn.Module, arguments: tuple[Any, ...], output: Any) -> Any:
        self._tracker.finish(module)
        is_batch = isinstance(output, Tensor) and output.ndim > 0
        # The last axis of a convolution is a picture's, whatever its size.
        width = output.shape[-1] if is_batch and not isinstance(module, nn.Conv2d) else 0
        layer = self.layers.see(module, arguments[0] if arguments else None, width)
        first = self._entered.get(id(module), self._n_answers)
        if self._n_answers - first > 1:
            joined = self._answer_for_duelling_head(output, first)
            if joined is not None:
                return joined
        if not is_batch:
            return None
        has_width = width in self._episodes.environment.output_widths()
        if layer is not None and has_width and layer not in self.layers.hidden:
            return on_ordinary(output, partial(self._answer, module, layer))
        if not arguments or output is not arguments[0]:  # the learner may overwrite its input
            self._tracker.leave(output)
        return None

    def _answer(self, module: nn.Module, layer: int, output: Tensor) -> Tensor:
        width = output.shape[-1]
        ids = self._tracker.ids_of(output)
        if ids is None:
            self.has_repeated_rows |= self._tracker.is_repeated(output.numel() // width)
            ids = np.full(output.numel() // width, UNKNOWN)
        listed = ids.tolist()
        self._count(listed)
        if listed.count(UNKNOWN) == len(listed):
            return output

        table = self._table(layer, listed, width)
        if layer == self.order.layer:
            self._move(table, listed, output.requires_grad)
        if REAL in listed and not self._episodes.n_updates:
            table[ids == REAL] = to_numpy(output).reshape(table.shape)[ids == REAL]
        result = torch.as_tensor(table.reshape(output.shape), dtype=output.dtype).to(output.device)
        answer = _Answer(module, layer, self._n_answers, self.order.stage, ids, table)
        if output.requires_grad:
            # The real network may diverge, since its loss never falls.
            result = result + torch.nan_to_num(output - output.detach())
            answer.site = _call_site()
            result.register_hook(partial(self._ours, self._record, answer))  # type: ignore[no-untyped-call]
            if layer in self.order.weighed_layers:
                self._to_weigh.append((result, answer))
        else:
            result = result.clone()  # the learner may write to it
        self._n_answers += 1
        self._answers.append((result, answer))
        return result

    def _count(self, ids: list[int]) -> None:
        if not self._episodes.n_steps:  # before that, a network may be tried on anything
            return
        n_unknown = ids.count(UNKNOWN)
        self.n_unrecognised += n_unknown
        self.n_recognised += len(ids) - n_unknown - ids.count(NONE)
        if self.n_newest_seen < _ENOUGH_NEWEST:
            self.n_newest_seen += len(self._episodes.awaiting.intersection(ids))

    def _table(self, layer: int, ids: list[int], width: int) -> Floats:
        """Each row's value, or 0 in a layer that is known to belong to a Gaussian."""
        episodes, table = self._episodes, np.zeros((len(ids), width))
        may_be_critic = episodes.environment.n_actions or width == 1
        if episodes.code and may_be_critic and layer not in (episodes.scenario.actor_layers or ()):
            table[:] = [[episodes.code.value_of(row) if row > NONE else 0.0] for row in ids]
        return table

    def _move(self, table: Floats, ids: list[int], has_gradient: bool) -> None:
        """Shift or nudge the actor's answers, and note those that it may act on."""
        order, episodes = self.order, self._episodes
        moves = order.size * episodes.random.standard_normal(table.shape)
        if order.column is not None:
            moves[:, np.arange(table.shape[1]) != order.column] = 0
        if order.stage != Stage.NUDGED and has_gradient:
            table += moves
        for row, observation in enumerate(ids):
            if observation <= NONE or episodes.successors[observation] != NONE:
                continue
            if order.stage == Stage.NUDGED:
                stage, earlier = self._acting.get(observation, (Stage.PLAIN, None))
                self.n_nudged += stage != Stage.NUDGED
                table[row] = earlier if stage == Stage.NUDGED else table[row] + moves[row]
            self._acting[observation] = order.stage, table[row].copy()

    def _answer_for_duelling_head(self, output: Any, first: int) -> Any:
        """Answer for a module that has joined a value and advantages into one tensor."""
        inner = []
        for result, answer in self._answers:
            is_own = answer.serial >= first and not answer.is_replaced
            if is_own and answer.layer not in self.layers.hidden:
                inner.append((result, answer))
        inner.sort(key=lambda pair: pair[0].shape[-1])
        if [result.shape[-1] for result, _ in inner] != [1, self._episodes.environment.n_actions]:
            return None
        (_, value), (advantages, wide) = inner
        parts = output if type(output) is tuple else (output,)
        if [isinstance(part, Tensor) for part in parts] != [True] + [False] * (len(parts) - 1):
            return None
        if parts[0] is advantages or parts[0].shape != advantages.shape:
            return None
        value.is_replaced = wide.is_replaced = True
        result = on_ordinary(parts[0], partial(self._answer, wide.module, wide.layer))
        return (result, *parts[1:]) if type(output) is tuple else result

    def _weigh(self, loss: Tensor) -> None:
        pending = [pair for pair in self._to_weigh if not pair[1].is_replaced]
        self._is_recording = False
        try:
            found = curvatures_of(loss, [result for result, _ in pending])
        finally:
            self._is_recording = True
        self._to_weigh.clear()
        for (result, answer), curvatures in zip(pending, found):
            answer.curvatures = curvatures
            if curvatures is None and answer.serial >= self._n_answers - _ANSWERS_KEPT:
                self._to_weigh.append((result, answer))  # it may be part of the next loss

    def _record(self, answer: _Answer, gradient: Tensor | None) -> None:
        if answer.is_replaced or gradient is None or not self._is_recording:
            return
        if not self._is_in_backward:
            self._episodes.n_updates += 1
            self._is_in_backward = True
        line = _line_that_called_backward()
        self.optimisers.before_backward(answer.module, answer.layer, line)
        if answer.layer in self.layers.hidden or answer.stage == Stage.NUDGED:
            return
        assert self._episodes.code is not None
        gradients = to_numpy(gradient).astype(np.float64).reshape(answer.outputs.shape)
        unmeasured = np.full(len(answer.ids), np.nan)
        self.records.append(
            Record(
                layer=answer.layer,
                site=answer.site,
                line=line,
                update=self._episodes.n_updates,
                clock=len(self._episodes),
                stage=answer.stage,
                ids=self._episodes.code.steps_of(np.maximum(answer.ids, NONE), gradients),
                outputs=answer.outputs,
                gradients=gradients,
                curvatures=unmeasured if answer.curvatures is None else answer.curvatures,
            )
        )

    def _before_optimiser_step(self, optimiser: torch.optim.Optimizer, *_: Any) -> None:
        self.n_optimiser_steps += 1
        self._is_in_backward = False
        self.optimisers.before_step(optimiser)
        self._after_update()


def _call_site() -> int:
    """A number for the chain of calls that leads here. It tells `V(s)` from `V(next_s)`."""
    frame, chain = inspect.currentframe(), []
    while frame is not None:
        chain.append((frame.f_code.co_filename, frame.f_lasti))
        frame = frame.f_back
    return hash(tuple(chain))


def _line_that_called_backward() -> str:
    """The innermost line outside torch and this package, as `file:number: code`."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if not f"{module}.".startswith(("torch.", f"{__package__}.")):
            file, number = frame.f_code.co_filename, frame.f_lineno
            code = linecache.getline(file, number).strip()
            name = file.rpartition(f"site-packages{os.sep}")[2].removeprefix(os.getcwd() + os.sep)
            return f"{name}:{number}: {code}"
        frame = frame.f_back
    return ""
