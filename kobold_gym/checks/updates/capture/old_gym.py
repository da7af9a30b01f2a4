"""Scripts that were written for Gym, or for an earlier Gymnasium."""

import contextlib
import importlib.util
import re
import sys
from collections.abc import Iterator

# A pattern in an error's text, and the change that usually causes the error.
_KNOWN_CHANGES = {
    r"final_observation|'final_info'|'final_obs'": (
        "Gymnasium 1.0 took `final_observation` and `final_info` out of a vector environment's "
        "`info`. By default the last observation is now returned by `step`, and the next step is "
        "spent on the reset. With `autoreset_mode='SameStep'` it is in `info['final_obs']`."
    ),
    r"too many values to unpack \(expected 4": (
        "Since Gym 0.26, `step` returns five values: observation, reward, terminated, truncated "
        "and info."
    ),
    r"has no attribute 'seed'": "Since Gym 0.26, `env.reset(seed=...)` replaces `env.seed(...)`.",
    r"\(got tuple\)|'tuple' object has no attribute|inhomogeneous shape.*shape was \(2,\)": (
        "Since Gym 0.26, `reset` returns the pair `observation, info`."
    ),
    r"TransformObservation.*observation_space": (
        "Since Gymnasium 1.0, `TransformObservation` needs the new observation space."
    ),
    r"'(TimeLimit|OrderEnforcing|RecordEpisodeStatistics)' object has no attribute": (
        "Since Gymnasium 1.0, a wrapper does not pass on attributes. Use `env.unwrapped`."
    ),
    r"module 'gymnasium\.wrappers[\w.]*' has no attribute|from 'gymnasium\.wrappers": (
        "Gymnasium 1.0 renamed or removed several wrappers, such as `FrameStack` and `Monitor`."
    ),
}


def known_change(error: BaseException) -> str | None:
    """The change in Gym or Gymnasium that usually causes this error, if there is one."""
    for pattern, change in _KNOWN_CHANGES.items():
        if re.search(pattern, str(error)):
            return change
    return None


@contextlib.contextmanager
def gym_as_gymnasium() -> Iterator[None]:
    """Let `import gym` give Gymnasium, unless Gym is installed. Gym 0.26 has the same API."""
    if "gym" in sys.modules or importlib.util.find_spec("gym") is not None:
        yield
        return
    for name, module in list(sys.modules.items()):
        package, dot, rest = name.partition(".")
        if package == "gymnasium":
            sys.modules[f"gym{dot}{rest}"] = module
    try:
        yield
    finally:
        for name in list(sys.modules):
            if name.partition(".")[0] == "gym":
                del sys.modules[name]
