"""The torch hooks that make output layers answer from a table, and record what comes back."""

import contextlib
import inspect
import linecache
import os
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_hook, register_module_forward_pre_hook
from torch.optim.optimizer import register_optimizer_step_pre_hook

from ...support.arrays import Floats, Ints
from .accumulation import Accumulation
from .episodes import NONE, UNKNOWN, Episodes
from .records import Record
from .tracking import Tracker, on_ordinary, to_numpy


@dataclass
class _Answer:
    """One call of an output layer."""

    layer: nn.Module
    ids: Ints
    outputs: Floats
    is_shifted: bool
    site: int = 0
    is_replaced: bool = False  # by the answer of the duelling head that it is part of


@dataclass
class Recorder:
    """Answers for the learner's output layers, and keeps a `Record` of each gradient.

    Any layer that is as wide as a value, the actions or a Gaussian's parameters counts as an output
    layer. All critics share one table, so twin critics and target networks need no cases. Every
    action has the state's value, which makes a policy over them uniform.

    Attributes:
        shifts: For each layer whose policy is to move away from the one that acted, by how much.
        acting_outputs: What those layers answered when the action was chosen, by id.
        n_recognised: How many rows of output layers belonged to a known observation.
        n_unrecognised: How many did not, and so lacked their value.
    """

    episodes: Episodes
    after_update: Callable[[], None]
    records: list[Record] = field(default_factory=list)
    shifts: dict[int, float] = field(default_factory=dict)
    acting_outputs: dict[int, Floats] = field(default_factory=dict)
    n_recognised: int = 0
    n_unrecognised: int = 0
    n_optimiser_steps: int = 0
    has_run_a_module: bool = False

    def __post_init__(self) -> None:
        self.accumulation = Accumulation()
        self._tracker = Tracker(self.episodes)
        self._layers: dict[nn.Module, int] = {}
        self._answers: deque[tuple[int, Tensor, _Answer]] = deque(maxlen=2)
        self._entered: dict[int, int] = {}
        self._n_answers = 0
        self._update, self._is_in_backward = 0, False
        self._is_recording = False

    @contextlib.contextmanager
    def recording(self) -> Iterator[None]:
        """Install the hooks, and remove them afterwards."""
        with (
            register_module_forward_pre_hook(self._before_module),
            register_module_forward_hook(self._after_module),
            register_optimizer_step_pre_hook(self._before_optimiser_step),
            contextlib.closing(self.accumulation),
            # On a GPU, gradients would come back on another thread, without the caller's line.
            torch.autograd.set_multithreading_enabled(False),
        ):
            self._is_recording = True
            try:
                yield
            finally:
                self._is_recording = False  # a tensor that outlives the check keeps its hook

    def _before_module(self, module: nn.Module, arguments: tuple[Any, ...]) -> None:
        self.has_run_a_module, self._is_in_backward = True, False
        self._entered[id(module)] = self._n_answers
        if arguments and isinstance(arguments[0], Tensor):
            self._tracker.enter(module, arguments[0])

    def _after_module(self, module: nn.Module, arguments: tuple[Any, ...], output: Any) -> Any:
        if self._n_answers - self._entered.get(id(module), self._n_answers) == 2:
            return self._answer_for_duelling_head(output)
        if not isinstance(output, Tensor) or output.ndim == 0:
            return None
        if self._is_output_layer(module, output.shape[-1]):
            return on_ordinary(output, partial(self._answer, module))
        if not arguments or output is not arguments[0]:  # the learner may overwrite its input
            self._tracker.leave(output)
        return None

    def _is_output_layer(self, module: nn.Module, width: int) -> bool:
        actions = self.episodes.action_space
        if isinstance(actions, spaces.Discrete):
            widths = {1, int(actions.n)}
        elif isinstance(actions, spaces.Box):
            widths = {1, actions.low.size, 2 * actions.low.size}
        else:
            return False
        if width not in widths:
            return False
        if isinstance(module, nn.Linear):
            return True
        is_leaf = next(module.children(), None) is None  # such as a noisy linear layer
        return is_leaf and any(weight.ndim >= 2 for weight in module.parameters())

    def _answer(self, layer: nn.Module, output: Tensor) -> Tensor:
        number = self._layers.setdefault(layer, len(self._layers))
        ids = self._tracker.ids_of(output)
        if ids is None:
            ids = np.full(output.numel() // output.shape[-1], UNKNOWN)
        if self.episodes.n_steps:  # before that, a network may be tried on anything
            self.n_unrecognised += int(np.count_nonzero(ids == UNKNOWN))
            self.n_recognised += int(np.count_nonzero(ids >= 0))
        if (ids == UNKNOWN).all():
            return output
        ids = np.maximum(ids, NONE)

        width, values = output.shape[-1], self.episodes.values
        table = np.zeros((len(ids), width))
        is_discrete = isinstance(self.episodes.action_space, spaces.Discrete)
        if (is_discrete or width == 1) and number not in self.episodes.setup.actor_layers:
            table[:] = [[0.0 if row == NONE else values[row]] for row in ids.tolist()]
        is_shifted = number in self.shifts and output.requires_grad
        if is_shifted:
            n_columns = width if is_discrete else 1
            noise = self.episodes.random.standard_normal((len(ids), n_columns))
            table[:, :n_columns] += self.shifts[number] * noise
        if number in self.shifts:
            self._note_acting_outputs(ids, table)

        answer = _Answer(layer, ids, table, is_shifted)
        numbers = torch.as_tensor(table, dtype=output.dtype, device=output.device)
        result = numbers.reshape(output.shape) + (output - output.detach())
        if result.requires_grad:
            answer.site = _call_site()
            result.register_hook(partial(self._record, answer))  # type: ignore[no-untyped-call]
        self._n_answers += 1
        self._answers.append((width, result, answer))
        return result

    def _note_acting_outputs(self, ids: Ints, table: Floats) -> None:
        for observation, outputs in zip(ids.tolist(), table, strict=True):
            if observation != NONE and self.episodes.successors[observation] == NONE:
                self.acting_outputs[observation] = outputs

    def _answer_for_duelling_head(self, output: Any) -> Any:
        """Answer for a module that has joined a value and advantages into one tensor."""
        actions = self.episodes.action_space
        parts = output if type(output) is tuple else (output,)
        n_tensors = sum(isinstance(part, Tensor) for part in parts)
        if not isinstance(actions, spaces.Discrete) or n_tensors != 1:
            return None
        narrow, wide = sorted(self._answers, key=lambda answer: answer[0])
        joined = parts[0]
        if not isinstance(joined, Tensor) or joined is wide[1] or joined.shape != wide[1].shape:
            return None
        if (narrow[0], wide[0]) != (1, actions.n):
            return None
        narrow[2].is_replaced = wide[2].is_replaced = True
        result = on_ordinary(joined, partial(self._answer, wide[2].layer))
        return (result, *parts[1:]) if type(output) is tuple else result

    def _record(self, answer: _Answer, gradient: Tensor | None) -> None:
        if answer.is_replaced or gradient is None or not self._is_recording:
            return
        if not self._is_in_backward:
            self._update, self._is_in_backward = self._update + 1, True
        line = _line_that_called_backward()
        self.accumulation.before_backward(answer.layer, self._layers[answer.layer], line)
        self.records.append(
            Record(
                layer=self._layers[answer.layer],
                site=answer.site,
                line=line,
                update=self._update,
                clock=len(self.episodes),
                ids=answer.ids,
                outputs=answer.outputs,
                gradients=to_numpy(gradient).astype(np.float64).reshape(answer.outputs.shape),
                is_shifted=answer.is_shifted,
            )
        )

    def _before_optimiser_step(self, optimiser: torch.optim.Optimizer, *_: Any) -> None:
        self.n_optimiser_steps += 1
        self._is_in_backward = False
        self.accumulation.before_step(optimiser)
        self.after_update()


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
