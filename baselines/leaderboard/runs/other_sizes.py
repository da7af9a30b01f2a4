"""Whether a policy declines a task of another size than it was trained on, or crashes on it.

Rankings leave out a task that does not apply, so whatever is in doubt counts as a crash.
"""

import re

import kobold_gym as kg
from kobold_gym.observations import observation_kind
from kobold_gym.policies.adapt import is_sb3
from kobold_gym.policies.masks import unmasked
from kobold_gym.support.tracebacks import failure_reason

from ..plan.tasks import Task
from .fitted import Fitted
from .snapshots import sample_outputs

HOW_TO_DECLINE = "If its policy is not meant for this size, let it raise NotImplementedError."
# Array libraries have no class of error for an input of the wrong size, but they use these words.
# The last is from our own check that an action exists.
_SIZE_WORDS = re.compile(
    r"\b(shapes?|sizes?|dimensions?|channels|features|rows|whole number from 0)\b", re.IGNORECASE
)


def refusal(fitted: Fitted, task: Task, trained_size: int, remarks: list[str]) -> str | None:
    """Why the task does not apply, or None if the policy can play it. A crash is raised."""
    size = task.game.n_spins
    if size == trained_size:
        return None
    fixed = f"its policy plays {trained_size} spins, and this task has {size}"
    if observation_kind(fitted.declared.observation or "spins").is_index:
        return fixed
    error = _error_on(task, fitted)
    if error is None:
        return None
    if isinstance(error, NotImplementedError):
        return f"its policy declines {size} spins ({failure_reason(error)})"
    if is_sb3(unmasked(fitted.policy)):  # its action space has one size
        return f"{fixed} ({failure_reason(error)})"
    # A network or a table of one size fails as soon as there is one spin more, or one fewer.
    nearest = trained_size + 1 if size > trained_size else trained_size - 1
    if _is_about_size(error):
        nearest_error = _error_on(Task.of(kg.Game(f"chain:{nearest}")), fitted)
        if nearest_error is not None and _is_about_size(nearest_error):
            return f"{fixed} ({failure_reason(error)})"
    remarks.append(HOW_TO_DECLINE)
    raise error


def _error_on(task: Task, fitted: Fitted) -> Exception | None:
    try:
        sample_outputs(fitted.policy, task.game.model, fitted.declared.conditions(task))
    except (kg.TooLargeError, MemoryError):
        raise
    except Exception as error:
        return error
    return None


def _is_about_size(error: Exception) -> bool:
    # A table has no entry for the state, or the policy asserts its input's size.
    if isinstance(error, LookupError | AssertionError):
        return True
    return _SIZE_WORDS.search(str(error)) is not None
