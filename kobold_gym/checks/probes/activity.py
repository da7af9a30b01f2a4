"""What a learner does with the probes while `train` runs, as far as this process can see.

Learners make, copy and wrap their own environments, so every probe reports to one record here.
"""

import multiprocessing
import os

# Importing a library may run a small program such as `uname`. One that trains takes longer.
_LEAST_CHILD_SECONDS = 0.05


def _children() -> set[int | None]:
    return {child.pid for child in multiprocessing.active_children()}


def _child_seconds() -> float:
    """The CPU time of the child processes that have ended."""
    times = os.times()
    return times.children_user + times.children_system


class Activity:
    """The record of one call of `train`.

    Attributes:
        steps: How many steps the probes have taken in this process.
        states: The states in which they took them.
        has_hidden_steps: Whether steps may also have been taken in JAX or in another process.
        ignored_time_limit: Whether a probe was stepped again after its time limit.
    """

    def __init__(self) -> None:
        self.start()

    def start(self) -> None:
        """Forget everything before now."""
        self.steps = 0
        self.states: set[int] = set()
        self.has_hidden_steps, self.ignored_time_limit = False, False
        self._earlier_children, self._earlier_child_seconds = _children(), _child_seconds()

    def count_step(self, state: int) -> None:
        """Count a step. It may only be an evaluation, beside workers that do the training."""
        if self.steps == 0:
            self._look_for_workers()
        self.steps += 1
        self.states.add(state)

    def steps_taken(self) -> int | None:
        """The steps since `start`, or None if they cannot be counted."""
        self._look_for_workers()
        if self.has_hidden_steps or self.steps == 0:
            return None
        return self.steps

    def _look_for_workers(self) -> None:
        has_new_children = bool(_children() - self._earlier_children)
        child_seconds = _child_seconds() - self._earlier_child_seconds
        if has_new_children or child_seconds >= _LEAST_CHILD_SECONDS:
            self.has_hidden_steps = True


ACTIVITY = Activity()
