"""A copy of a policy as it is now, which further training leaves alone and any process can open."""

import inspect
import io
import pickle
import sys
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

import kobold_gym as kg
from kobold_gym.envs.metered import Meter
from kobold_gym.policies.adapt import as_policy, has_memory
from kobold_gym.policies.conditions import Conditions
from kobold_gym.policies.outputs import checked_output
from kobold_gym.support.arrays import Array
from kobold_gym.support.pickler import Pickler
from kobold_gym.support.tracebacks import failure_reason

_STATES = 64
_TOLERANCE = 1e-4  # a copy's float32 sums may differ in their last digits on another machine
# A policy often refers to its whole learner, but needs none of these to act.
_LEFT_OUT = threading.Thread, type(threading.Lock()), type(threading.RLock())
_MODULES_LEFT_OUT = "stable_baselines3.common.buffers", "stable_baselines3.common.logger"


def sample_outputs(policy: Any, model: kg.IsingModel, conditions: Conditions) -> Array:
    """A policy's actions or action probabilities in a few fixed states."""
    act, observation = as_policy(policy, model, conditions)
    view = conditions.view(model, observation)
    size = min(_STATES, view.batch_size(model.n_spins))
    spins = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (size, model.n_spins))
    if hasattr(act, "reset"):
        act.reset(size)
    return checked_output(act(view.show(model, spins)), model.n_spins, size)


@dataclass(frozen=True)
class Snapshot:
    """`outputs` are the policy's `sample_outputs`, unless it has memory or draws its actions."""

    content: bytes
    steps: int
    outputs: list[Any] | None

    @classmethod
    def of(
        cls, policy: Any, steps: int, model: kg.IsingModel, conditions: Conditions
    ) -> "Snapshot":
        outputs = None
        if not has_memory(policy):  # whose `reset` could disturb its training
            first = sample_outputs(policy, model, conditions)
            again = sample_outputs(policy, model, conditions)
            outputs = first.tolist() if np.array_equal(first, again) else None
        content = io.BytesIO()
        try:
            Pickler(content, _reduce).dump(policy)
        except Exception as error:
            raise ValueError(
                f"its policy cannot be copied with cloudpickle ({failure_reason(error)}). Let the "
                "policy refer only to what it needs to act, such as its network"
            ) from None
        return cls(content.getvalue(), steps, outputs)

    def open(self) -> Any:
        """The policy. Like any pickle, this runs code."""
        return pickle.loads(self.content)

    def open_checked(self, model: kg.IsingModel, conditions: Conditions) -> Any:
        """The policy, if it still answers as it did in the model that the snapshot was taken in."""
        policy = self.open()
        if self.outputs is not None:
            outputs = sample_outputs(policy, model, conditions)
            if not np.allclose(outputs, self.outputs, rtol=0, atol=_TOLERANCE):
                raise ValueError(
                    "a copy of its policy acts differently from the original. Keep what it has "
                    "learnt inside the policy, and not in a module's or a class's variables"
                )
        return policy


def _reduce(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, _LEFT_OUT) or type(value).__module__ in _MODULES_LEFT_OUT:
        return type(None), ()
    if isinstance(value, Meter):  # with no steps left to take
        return Meter, (value.steps, value.steps)
    if isinstance(value, kg.Briefing):
        return object.__new__, (kg.Briefing,), vars(value) | {"_on_report": None}
    vec_env = sys.modules.get("stable_baselines3.common.vec_env")
    if vec_env and isinstance(value, vec_env.VecEnvWrapper):
        # Left to itself, a VecNormalize would drop the wrappers under it.
        state = vars(value) | {"class_attributes": None}
        return object.__new__, (type(value),), state, None, None, restore_wrapper
    return None


def restore_wrapper(wrapper: Any, state: dict[str, Any]) -> None:
    """Give a `VecEnvWrapper` its attributes back. Stored policies call this by its name."""
    vars(wrapper).update(state, class_attributes=dict(inspect.getmembers(type(wrapper))))
