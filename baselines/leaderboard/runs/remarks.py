"""Watching a run for things that its row should mention."""

import functools
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from kobold_gym.envs.batch import KoboldVectorEnv
from kobold_gym.envs.single import KoboldEnv
from kobold_gym.policies.answers import PolicyWarning

OWN_ENVIRONMENT = (
    "It made an environment of its own, whose steps are not counted and whose game may not be this "
    "task's. Use briefing.make_env or briefing.make_vec in place of gymnasium.make."
)
NO_STEPS = (
    "It says that it learns from samples, but took no step in the environments of "
    "briefing.make_env and briefing.make_vec. Steps taken anywhere else are not counted."
)


def _callers() -> Iterator[str]:
    """The modules on the stack above this one, the nearest first."""
    frame = inspect.currentframe()
    while frame is not None:
        if (name := frame.f_globals.get("__name__", "")) != __name__:
            yield name
        frame = frame.f_back


def hear_policy_warnings() -> None:
    """Inside `watching`, undo any filter by which an agent's code would hide those warnings."""
    warnings.simplefilter("always", PolicyWarning)


@contextmanager
def watching(remarks: list[str]) -> Iterator[None]:
    """Add to `remarks` this package's warnings, and any environment that the agent makes."""

    def watched(kind: Any) -> Any:
        original = kind.__init__

        @functools.wraps(original)
        def make(*arguments: Any, **options: Any) -> None:
            ours = "kobold_gym.protocol", "kobold_gym.scoring."
            if not any(name.startswith(ours) for name in _callers()):
                remarks.append(OWN_ENVIRONMENT)
            original(*arguments, **options)

        return patch.object(kind, "__init__", make)

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        source = next(name for name in _callers() if "warnings" not in name)
        if issubclass(category, UserWarning) and source.startswith("kobold_gym."):
            remarks.append(str(message))
        else:
            shown(message, category, *place, **more)

    with watched(KoboldEnv), watched(KoboldVectorEnv), warnings.catch_warnings():
        shown, warnings.showwarning = warnings.showwarning, show
        yield
