"""What a learner is to be shown, and what is to be captured of it.

Both travel to the learner's process as JSON, so their fields are plain values.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

SHORT_EPISODES = 6  # steps; enough to read returns of up to 5 steps, and every step is near an end
LONG_EPISODES = 40  # a learner that counts episodes then gets about seven times the steps
FIRST_UPDATES = 8  # by then a learner has trained each of its networks, and has losses to log
N_STATES, STATE_EPISODES = 16, 3  # of `Discrete` observations, and the longest episode through them
SMALL = 0.1  # errors of this size keep the Huber loss quadratic
LARGE = 1000.0  # rewards and values of this size drown SAC's entropy term
N_SIGNS = 48  # enough that a hidden layer's signs never match an observation's by chance
MOST_STEPS = 200_000  # more than the usual warm-ups of a replay buffer
MOST_OPTIMISER_STEPS = 6000  # enough for a learner that updates on one step at a time


@dataclass(frozen=True)
class Scenario:
    """The choices that differ between attempts to read one learner.

    Attributes:
        cpu_seconds: How long the learner may run.
        time_limit: The length of a truncated episode. Those that terminate are shorter.
        magnitude: The size of rewards and values.
        signs: Whether an observation is `N_SIGNS` signs, which survive normalisation. Otherwise
            it has the real observation's shape, and must reach the network unchanged.
        actor_layers: The output layers that are known not to be critics, if that has been asked.
        under_wrappers: Whether the stand-in replaces the innermost environment, so that the
            wrappers run. Otherwise it replaces the outermost one.
        step_sample: What a real step returned in an earlier attempt, as a pickle in hexadecimal.
        states: Whether the observations are known to be `Discrete`.
        long_start: Whether the episodes are as long as real ones, until the first updates.
        terminations: Whether some episodes terminate.
        plain_classes: See `Environment.plain_classes`.
        watches_plain_classes: Whether to look for more of those.
        old_gym: Whether the learner is given the API that Gym had before 0.26.
        torchscript: Whether a script has TorchScript switched on.
    """

    cpu_seconds: float
    time_limit: int = SHORT_EPISODES
    magnitude: float = SMALL
    signs: bool = False
    actor_layers: Sequence[int] | None = None
    under_wrappers: bool = False
    step_sample: str = ""
    states: bool = False
    long_start: bool = False
    terminations: bool = True
    plain_classes: Sequence[str] = ()
    watches_plain_classes: bool = True
    old_gym: bool = False
    torchscript: bool = False

    @property
    def is_all_made_up(self) -> bool:
        """Whether even the first observation is, because a real one would not fit with the rest."""
        return self.signs or self.states


class Stage(IntEnum):
    """What the actor's layer answers. An attempt passes through the stages in this order."""

    PLAIN = 0  # the same for every action, so that the returns can be read
    REAL_LIMIT = 1  # the same, while each environment plays one episode up to its real time limit
    SHIFTED = 2  # something else in an update than when it acted, so that clipping shows
    WAITING = 3  # the same, for an optimiser that is slow to show what it does
    NUDGED = 4  # a strong preference, to see whether the actions follow it


@dataclass(frozen=True)
class Order:
    """What to capture before the driver is asked again.

    Attributes:
        trained_steps: Wait until this many different steps have been learnt from,
        shifted_rows: this many rows of shifted answers have had a gradient,
        nudged_steps: this many actions have been chosen on nudged answers,
        optimiser_steps: and the optimisers have stepped this often.
        latest_step: Ask at this step of the environments, even if the order has not been met.
        latest_optimiser_step: The same for the optimisers.
        weighed_layers: The layers at which to measure each row's weight in the loss.
        layer: The layer to shift or nudge, if any.
        column: Its column that moves, or None for all of them.
        size: The standard deviation of the move.
    """

    stage: int = Stage.PLAIN
    trained_steps: int = 0
    shifted_rows: int = 0
    nudged_steps: int = 0
    optimiser_steps: int = 0
    latest_step: int = MOST_STEPS
    latest_optimiser_step: int = MOST_OPTIMISER_STEPS
    weighed_layers: Sequence[int] = ()
    layer: int | None = None
    column: int | None = None
    size: float = 0.0


class CheckError(RuntimeError):
    """An error in the check's own code. It says nothing about the learner."""
