"""Everything that one attempt captured of a learner: arrays and plain values, which can be saved.

Every observation that was shown has a number, its id. Ids count up in the order in which the
observations were shown. A step has the id of the observation in which its action was taken.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, Optional

import numpy as np

from .scenario import Order, Scenario

if TYPE_CHECKING:
    from ...support.arrays import Array, Floats, Ints

FORMAT_VERSION = 1
NONE = -1  # in place of an id
ROUNDING = 1e-5  # in single precision, a gradient this much smaller than the largest may be 0


class Ending(IntEnum):
    """Why no step follows an observation."""

    ROLLOUT_END = 0  # the episode had not ended when the learner updated
    TERMINATION = 1
    TIME_LIMIT = 2


class Observations(IntEnum):
    """What kind of observations the learner is shown."""

    VECTORS = 0
    PICTURES = 1
    STATES = 2  # of a `Discrete` space


class Stop(IntEnum):
    """Why the trace goes no further."""

    ORDER_MET = 0
    ORDER_OVERDUE = 1
    LIMIT = 2  # of steps or of CPU time
    LEARNER_ENDED = 3
    LEARNER_RAISED = 4
    UNREADABLE_ENVIRONMENT = 5
    NO_ANSWER = 6  # its process hung
    OTHER_SCENARIO = 7  # is needed, because of what the real environment has proved to be


@dataclass(frozen=True)
class Tables:
    """The episodes, by id. Each array has a blank last entry, which the id `NONE` selects."""

    values: Floats
    rewards: Floats
    actions: Floats  # counted from 0 if they are discrete, and otherwise their first number
    successors: Ints
    predecessors: Ints
    endings: Ints
    overruns: Ints  # for a step that was taken after an ending, that ending, and otherwise NONE
    next_starts: Ints  # for an episode's last observation, the first one of the next episode
    earlier_rewards: Floats  # the sum of the rewards that the episode has paid so far


@dataclass(frozen=True, eq=False)
class Record:
    """The gradient that came back to one call of an output layer.

    Attributes:
        layer: The layer's place in `Trace.layers`.
        site: Tells apart the places in the learner's code that call the layer.
        line: The line that called `backward`.
        update: The same number for all the records of one loss.
        clock: How many observations had been shown by then.
        stage: The `Stage` in which the layer answered.
        ids: The observation in each row.
        outputs: What the layer was made to answer, by row and column.
        gradients: The gradient of the loss with respect to those.
        curvatures: Each row's second derivative, which is its weight in a squared error. NaN
            where that was not measured.
    """

    layer: int
    site: int
    line: str
    update: int
    clock: int
    stage: int
    ids: Ints
    outputs: Floats
    gradients: Floats
    curvatures: Floats


@dataclass(frozen=True)
class Acting:
    """What the shifted or nudged layer answered for observations that awaited their action."""

    ids: Ints
    stages: Ints
    outputs: Floats


@dataclass(frozen=True)
class Layer:
    """A torch layer with weights.

    Attributes:
        is_hidden: Whether another such layer always takes its input from this one.
        is_trained: Whether it was called with gradients switched on.
        is_optimised: Whether it is an output layer that an optimiser holds.
        is_frozen: Whether it has had a gradient, but has not changed since.
        descent: 1 if its weights move down their gradient, −1 if up, and 0 if that was not seen.
    """

    width: int
    is_hidden: bool
    is_trained: bool
    is_optimised: bool
    is_frozen: bool
    descent: int


@dataclass(frozen=True)
class Environment:
    """What was seen of the learner's real environment.

    Attributes:
        n_actions: How many discrete actions it has, or 0 if they are continuous.
        action_size: How many numbers a continuous action has. `low` and `high` bound the first.
        time_limit: The longest that it declares, or 0.
        wrappers: The names of the wrappers that the stand-in replaced.
        has_own_wrappers: Whether one of those has a `step` that is not Gymnasium's.
        is_own_class: Whether the innermost environment has such a `step`.
        can_go_under: Whether the stand-in could take the place of the innermost one.
        has_plain_endings: Under the wrappers, whether they passed on both endings as they were.
        is_reset_assumed: Whether it is a batch that does not say in which step it resets.
        step_sample: See `Scenario.step_sample`.
        observations: Their kind, from `Observations`.
        plain_classes: The names of the environments' classes that inherit from no library's.
        has_own_design: Whether its `step` returns neither Gymnasium's values nor Gym's.
        has_one_flag: Whether it returns old Gym's four values.
        sets_truncated: Whether a `step` that is not the library's may say that it is truncated.
        never_terminates: Whether its source shows that.
        may_be_old_gym: Whether the learner imported `gym`, and got the API of 0.26 or later.
        retired_id: An id that the library no longer has, and the one that took its place.
    """

    n_actions: int = 0
    action_size: int = 0
    low: float = 0.0
    high: float = 0.0
    time_limit: int = 0
    wrappers: tuple[str, ...] = ()
    has_own_wrappers: bool = False
    is_own_class: bool = False
    can_go_under: bool = False
    has_plain_endings: bool = False
    is_reset_assumed: bool = False
    step_sample: str = ""
    observations: int = Observations.VECTORS
    plain_classes: tuple[str, ...] = ()
    has_own_design: bool = False
    has_one_flag: bool = False
    sets_truncated: bool = False
    never_terminates: bool = False
    may_be_old_gym: bool = False
    retired_id: tuple[str, ...] = ()

    @property
    def may_truncate(self) -> bool:
        """Gymnasium's own environments leave that to `TimeLimit`, which a learner may drop."""
        return self.time_limit > 0 or self.sets_truncated

    def output_widths(self) -> set[int]:
        """How wide a layer is that gives a value, or numbers for the actions."""
        if self.n_actions:
            return {1, self.n_actions}
        return {1, self.action_size, 2 * self.action_size} if self.action_size else set()


@dataclass(frozen=True)
class Run:
    """How far the learner got, and what was counted on the way.

    Attributes:
        stop: A `Stop`.
        message: What the learner did, after "it", or what cannot be read about its environment.
        n_recognised: How many rows of output layers belonged to a known observation.
        n_unrecognised: How many did not, and so lacked their value.
        n_newest_seen: How often a network was shown an observation that awaited its action.
        has_own_time_limit: Whether the learner stepped on after the stand-in's time limit.
        has_stepped_twice: Whether an optimiser has stepped twice on some output layer.
        accumulating_line: The call of `backward` that added to a used gradient, if there is one.
        n_envs: How many environments it has played in.
        real_limit_steps: The last steps of the episodes that ran up to the real time limit.
        has_repeated_rows: Whether an output layer gave several rows for each observation.
        has_met_newer_api: Whether its error is a usual one for code of an older Gym.
        uses_torchscript: Whether it compiled a module, or loaded a compiled one.
        other_framework: The one that it uses in place of torch, if that was seen.
        has_children: Whether it has started processes, and stepped no environment itself.
    """

    stop: int
    message: str = ""
    cpu_seconds: float = 0.0
    n_steps: int = 0
    n_optimiser_steps: int = 0
    n_trained_steps: int = 0
    n_recognised: int = 0
    n_unrecognised: int = 0
    n_newest_seen: int = 0
    has_run_a_module: bool = False
    has_own_time_limit: bool = False
    has_stepped_twice: bool = False
    accumulating_line: str | None = None
    n_envs: int = 0
    real_limit_steps: tuple[int, ...] = ()
    has_repeated_rows: bool = False
    has_met_newer_api: bool = False
    uses_torchscript: bool = False
    other_framework: str = ""
    has_children: bool = False


@dataclass(frozen=True, eq=False)
class Trace:
    """One attempt, up to some moment."""

    scenario: Scenario
    run: Run
    environment: Environment
    layers: tuple[Layer, ...]
    tables: Tables
    records: tuple[Record, ...]
    acting: Acting

    def as_descent(self, record: Record) -> Record:
        """The record with the gradients of a loss to minimise, even if its layer ascends."""
        is_ascent = self.layers[record.layer].descent < 0
        return replace(record, gradients=-record.gradients) if is_ascent else record

    @classmethod
    def empty(cls, scenario: Scenario, run: Run) -> Trace:
        """The trace of an attempt from which nothing came back."""
        floats, ints = np.zeros(1), np.full(1, NONE)
        tables = Tables(floats, floats, floats, ints, ints, ints + 1, ints, ints, floats)
        acting = Acting(ints[:0], ints[:0], np.zeros((0, 1)))
        return cls(scenario, run, Environment(), (), tables, (), acting)


Ask = Callable[[Trace], Optional[Order]]  # the driver's answer to a trace; None ends the attempt

_RECORD_VALUES = "layer", "site", "line", "update", "clock", "stage"
_RECORD_ARRAYS = "ids", "outputs", "gradients", "curvatures"


def has_gradient(gradients: Floats) -> Array:
    """Whether each row's gradient is more than rounding."""
    sizes = np.abs(gradients).max(axis=1)
    return np.asarray(sizes > ROUNDING * sizes.max(initial=0))


def save_trace(trace: Trace, path: Path) -> None:
    """Write a trace as an `.npz` file, which holds no pickled arrays."""
    records = []
    for record in trace.records:
        records.append([record.outputs.shape, *(getattr(record, name) for name in _RECORD_VALUES)])
    values = {
        "format_version": FORMAT_VERSION,
        "scenario": asdict(trace.scenario),
        "run": asdict(trace.run),
        "environment": asdict(trace.environment),
        "layers": [asdict(layer) for layer in trace.layers],
        "records": records,
    }
    arrays: dict[str, Any] = {"values": np.frombuffer(json.dumps(values).encode(), np.uint8)}
    for prefix, part in ("tables", trace.tables), ("acting", trace.acting):
        for name, array in vars(part).items():
            arrays[f"{prefix}.{name}"] = array
    for name in _RECORD_ARRAYS:
        pieces = [getattr(record, name).ravel() for record in trace.records]
        arrays[f"records.{name}"] = np.concatenate(pieces or [np.zeros(0)])
    with path.open("wb") as file:
        np.savez(file, **arrays)


def load_trace(path: Path) -> Trace:
    """Read what `save_trace` wrote."""
    with np.load(path) as file:
        arrays = dict(file)
    values = json.loads(arrays["values"].tobytes())
    if values["format_version"] != FORMAT_VERSION:
        raise ValueError(f"{path} is a trace of format {values['format_version']}, not of ours")

    records, n_rows, n_cells = [], 0, 0
    for (height, width), *plain in values["records"]:
        rows, cells = slice(n_rows, n_rows + height), slice(n_cells, n_cells + height * width)
        records.append(
            Record(
                **dict(zip(_RECORD_VALUES, plain)),
                ids=arrays["records.ids"][rows],
                outputs=arrays["records.outputs"][cells].reshape(height, width),
                gradients=arrays["records.gradients"][cells].reshape(height, width),
                curvatures=arrays["records.curvatures"][rows],
            )
        )
        n_rows, n_cells = rows.stop, cells.stop
    return Trace(
        scenario=Scenario(**_with_tuples(values["scenario"])),
        run=Run(**_with_tuples(values["run"])),
        environment=Environment(**_with_tuples(values["environment"])),
        layers=tuple(Layer(**layer) for layer in values["layers"]),
        tables=Tables(*(arrays[f"tables.{part.name}"] for part in fields(Tables))),
        records=tuple(records),
        acting=Acting(*(arrays[f"acting.{part.name}"] for part in fields(Acting))),
    )


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if type(value) is list else value for name, value in values.items()}
