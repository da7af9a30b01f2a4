"""The native batch behind `gymnasium.make_vec`."""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv, utils

from ..game import Game
from ..kernels.lanes import WIDTH
from ..kernels.stepping import (
    DISCOUNT,
    ENERGY,
    MAGNETISATION,
    N_TALLIES,
    RETURN,
    TOLERANCE,
    UNIFORM,
    step_batch,
)
from ..model import IsingModel, bare_energies, couplings_of, local_fields
from ..states import as_spins
from ..support.arrays import Array, Ints
from ..support.checks import whole_number
from ..support.machine import require_memory
from .setup import EPISODE_STEPS, Setup, SharedAttributes, check_reset_options


def _padded(spins: Array) -> Array:
    """The spins as float32, followed in memory by a row of zeros that the kernel may read."""
    room = np.zeros(spins.size + WIDTH, np.float32)
    room[: spins.size] = spins.ravel()
    return room[: spins.size].reshape(spins.shape)


def _limit(steps: int | None) -> float:
    return np.inf if steps in (None, -1) else float(whole_number(steps, "max_episode_steps"))


def _joint_seed(seeds: Sequence[int | None], size: int) -> int | None:
    """The batch has one random stream, which the episodes' seeds set together."""
    if len(seeds) != size:
        raise ValueError(f"a list of seeds must have num_envs={size} entries, not {len(seeds)}")
    given = [seed for seed in seeds if seed is not None]
    return int(np.random.SeedSequence(given).generate_state(1, np.uint64)[0]) if given else None


class KoboldVectorEnv(SharedAttributes, VectorEnv[Any, Any, Any]):
    """`num_envs` episodes of `KoboldEnv`, with its arguments, stepped by one compiled kernel.

    An episode that is truncated starts again on the next step, which ignores its action.
    `max_episode_steps` is −1 for no limit. None means the spec's limit, or 200 with no spec.
    `reset` takes the options `spins`, one state or one for each episode, and `reset_mask`, which
    picks the episodes to reset.
    """

    metadata: dict[str, Any] = {}  # noqa: RUF012
    if hasattr(gymnasium.vector, "AutoresetMode"):  # Gymnasium 1.0 has this one mode, unnamed
        metadata["autoreset_mode"] = gymnasium.vector.AutoresetMode.NEXT_STEP

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            raise ValueError("the native batch does not render: use vectorization_mode='sync'")
        self._setup = setup = Setup.checked(**options)
        self.num_envs = size = whole_number(num_envs, "num_envs")
        steps = EPISODE_STEPS if max_episode_steps is None else max_episode_steps
        limit = _limit(steps)
        game = setup.game
        n, metropolis = game.n_spins, game.acceptance == "metropolis"
        self._rules = limit, game.temperature, game.gamma, metropolis, setup.discount_rewards
        self._refresh_period = setup.refresh_period
        models, listed = size if setup.family else 1, couplings_of(self.game.model).listed.nnz
        seen = n * n if setup.view.observation == "graph" else 2 * n
        require_memory(
            size * (200 + 32 * n + 24 * seen) + 48 * models * listed,
            f"A batch of {size:,} episodes on {n:,} spins",
        )
        self.single_observation_space = setup.observation_space
        self.single_action_space = spaces.Discrete(n + 1)
        self.observation_space = utils.batch_space(self.single_observation_space, size)
        self.action_space = utils.batch_space(self.single_action_space, size)

        self._spins = _padded(np.ones((size, n), np.int8))
        self._tallies = np.zeros((N_TALLIES, size + -size % WIDTH))
        self._local_fields = np.zeros((size if setup.tracks_fields else 0, n))
        self._ended = np.zeros(size, np.bool_)
        self._steps = -1
        self._models, self._model_seeds = [self.game.model] * models, np.zeros(size, np.int64)
        self._starts = np.zeros((models, n + 1), np.int64)
        self._neighbours = np.zeros((models, listed), np.uint32)
        self._strengths = np.zeros((models, listed))
        self._fields = np.zeros((models, n))
        self._load(0, game.model)
        self._dense = np.empty((0, 0))
        # Whole rows of couplings are quicker than lists of neighbours unless they are much longer.
        if setup.family is None and listed and n <= max(2 * WIDTH, 4 * listed // n):
            self._dense = np.pad(game.model.coupling_matrix().toarray(), ((0, 0), (0, -n % WIDTH)))

    @property
    def game(self) -> Game:
        """The game, which is fixed. With a family, its model only stands for the size."""
        return self._setup.game

    @property
    def spins(self) -> Array:
        """A copy of the true spins of every episode, whatever the agent sees."""
        return self._spins.astype(np.int8)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start every episode, or those of `options["reset_mask"]`."""
        options = check_reset_options(options, "spins", "reset_mask")
        chosen = np.asarray(options.get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if chosen.dtype != np.bool_ or chosen.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans")
        if self._steps < 0 and not chosen.all():
            raise gymnasium.error.ResetNeeded("the first reset() must start every episode")
        if (starts := options.get("spins")) is not None:
            starts = as_spins(starts, self.game.n_spins)
            if starts.shape[:-1] not in ((), (self.num_envs,)):
                raise ValueError(f"spins must be one state or {self.num_envs}, not {starts.shape}")
            starts = np.broadcast_to(starts, self._spins.shape)[chosen]
        super().reset(seed=_joint_seed(seed, self.num_envs) if isinstance(seed, Sequence) else seed)
        self._steps = max(self._steps, 0)
        self._start(chosen, starts)
        self._ended &= ~chosen
        info = {
            "energy": np.where(chosen, self._tallies[ENERGY, : self.num_envs], 0.0),
            "accepted": np.zeros(self.num_envs, np.bool_),
            "discounted_return": np.zeros(self.num_envs),
        }
        if self._setup.family is not None:
            info["model_seed"] = self._model_seeds * chosen
        return self._observe(), info | {f"_{name}": chosen.copy() for name in info}

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        """Attempt one flip, or wait, in every episode."""
        if self._steps < 0:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        size, actions = self.num_envs, np.asarray(actions)
        if actions.shape != (size,) or actions.dtype.kind not in "iu":
            raise ValueError(
                f"actions must be {size} integers, not {actions.dtype} of shape {actions.shape}"
            )
        padded = self._tallies.shape[1]
        figures, flags = np.empty((3, padded)), np.empty((6, size), np.bool_)
        resting = step_batch(
            np.ascontiguousarray(actions, np.int64),
            self.np_random.random(padded),
            figures,
            flags,
            self._ended,
            self._spins,
            self._tallies,
            self._local_fields,
            self._dense,
            self._starts,
            self._neighbours,
            self._strengths,
            self._fields,
            *self._rules,
        )
        if resting < 0:
            n = self.game.n_spins
            bad = np.flatnonzero(((actions < 0) | (actions > n)) & ~self._ended)[0]
            raise ValueError(
                f"an action is an integer from 0 to {n}, but episode {bad} got {actions[bad]}"
            )
        figures = figures[:, :size]
        info = {
            "energy": figures[1],
            "_energy": flags[3],
            "accepted": flags[2],
            "_accepted": flags[4],
            "discounted_return": figures[2],
            "_discounted_return": flags[5],
        }
        self._steps += 1
        if self._steps % self._refresh_period == 0:
            self._refresh(np.arange(size))
        if resting:
            self._start(~flags[4])
            figures[1:] = self._tallies[[ENERGY, RETURN], :size]
        if self._setup.family is not None:
            info["model_seed"], info["_model_seed"] = self._model_seeds.copy(), flags[3].copy()
        return self._observe(), figures[0], flags[0], flags[1], info

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_spins": self.spins}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _spins=_padded(state["_spins"]))

    def _follow(self, spec: EnvSpec) -> None:
        if spec.kwargs.get("max_episode_steps") is None:
            self._rules = _limit(spec.max_episode_steps), *self._rules[1:]

    def _start(self, chosen: Array, starts: Array | None = None) -> None:
        episodes = np.flatnonzero(chosen)
        if self._setup.family is not None:
            for episode in episodes.tolist():
                game, self._model_seeds[episode] = self._setup.draw_game(self.np_random)
                self._load(episode, game.model)
        if starts is None:
            shape = len(episodes), self.game.n_spins
            starts = 1 - 2 * self.np_random.integers(0, 2, shape, np.int8)
        self._spins[episodes] = starts
        self._tallies[:, episodes] = 0.0
        self._tallies[DISCOUNT, episodes] = 1.0
        self._refresh(episodes)

    def _load(self, slot: int, model: IsingModel) -> None:
        listed = couplings_of(model).listed
        if (extra := listed.nnz - self._strengths.shape[1]) > 0:
            self._neighbours = np.pad(self._neighbours, ((0, 0), (0, extra)))
            self._strengths = np.pad(self._strengths, ((0, 0), (0, extra)))
        self._models[slot], self._starts[slot] = model, listed.indptr
        self._neighbours[slot, : listed.nnz] = listed.indices
        self._strengths[slot, : listed.nnz] = listed.data
        self._fields[slot] = model.fields

    def _by_model(self, episodes: Ints) -> Iterator[tuple[IsingModel, Array]]:
        if self._setup.family is None:
            yield self.game.model, episodes
        else:
            yield from ((self._models[k], np.array([k])) for k in episodes)

    def _refresh(self, episodes: Ints) -> None:
        for model, some in self._by_model(episodes):
            spins = self._spins[some].astype(np.float64)
            self._tallies[ENERGY, some] = bare_energies(model, spins) + model.offset
            self._tallies[MAGNETISATION, some] = spins.sum(axis=1)
            self._tallies[TOLERANCE, some] = model.level_tolerance
            self._tallies[UNIFORM, some] = couplings_of(model).uniform
            if self._local_fields.size:
                self._local_fields[some] = local_fields(model, spins)

    def _observe(self) -> Any:
        view = self._setup.view
        spins = view.misread(self._spins, self.np_random)
        tracked = self._local_fields if self._local_fields.size else None
        if self._setup.family is None or view.observation in ("spins", "index"):
            return view.show(self.game.model, spins, tracked)
        parts = [
            view.show(model, spins[k], None if tracked is None else tracked[k])
            for k, model in enumerate(self._models)
        ]
        if view.observation == "graph":
            return {name: np.stack([part[name] for part in parts]) for name in parts[0]}
        return np.stack(parts)
