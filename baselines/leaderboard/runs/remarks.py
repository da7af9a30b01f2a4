"""Watching a run for things that its row should mention."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kobold_gym.envs.notices import listening
from kobold_gym.policies.outputs import PolicyWarning

from ..plan.modules import module_file

OWN_ENVIRONMENT = (
    "It made an environment of its own, whose steps are not counted and whose game may not be this "
    "task's. Use briefing.make_env or briefing.make_vec in place of gymnasium.make."
)
NOT_KEPT = "The trained agent is not kept"
NO_STEPS = (
    "It says that it learns from samples, but took no step in the environments of "
    "briefing.make_env and briefing.make_vec. Steps taken anywhere else are not counted."
)


def hear_policy_warnings() -> None:
    """Inside `watching`, undo any filter by which an agent's code would hide those warnings."""
    warnings.simplefilter("always", PolicyWarning)


@contextmanager
def watching(remarks: list[str]) -> Iterator[None]:
    """Add to `remarks` each warning about the policy, and any environment that the agent makes."""

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, PolicyWarning):
            remarks.append(str(message))
        else:
            shown(message, category, *place, **more)

    with listening(lambda env: remarks.append(OWN_ENVIRONMENT)), warnings.catch_warnings():
        shown, warnings.showwarning = warnings.showwarning, show
        yield


def loaded_libraries() -> dict[str, Path]:
    """The file of each library that this process has imported, apart from Python's own."""
    files = {}
    for name in list(sys.modules):
        is_library = not ("." in name or name.startswith("_") or name in sys.stdlib_module_names)
        if is_library and (file := module_file(name, sys.path)):
            files[name] = file
    return files


def unused_copies(libraries: dict[str, Path]) -> list[str]:
    """A remark for each of these libraries of which the agent has put another copy on the path."""
    remarks = []
    for name, loaded in libraries.items():
        if module_file(name, sys.path) not in (None, loaded):
            remarks.append(
                f"It ran with the installed {name}, and not with its own copy, because the "
                "leaderboard loads that library first. To use the copy, name the folder that holds "
                "it in PYTHONPATH."
            )
    return remarks
