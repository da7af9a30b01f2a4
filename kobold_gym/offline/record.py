"""Playing a policy, and recording its episodes with their true values."""

import copy
import warnings
from collections.abc import Iterable
from dataclasses import replace
from operator import itemgetter
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from ..envs.batch import KoboldVectorEnv
from ..exact.landscape import make_landscape
from ..exact.linear_system import InexactError
from ..game import Game, require_game, rules_text
from ..observations import observation_kind
from ..policies.adapt import as_policy, has_memory
from ..policies.conditions import Conditions
from ..policies.outputs import PolicyError, checked_output, draw_actions, one_hot, repeats_itself
from ..scoring.evaluate import Evaluation, evaluate
from ..scoring.horizon import random_and_best
from ..states import state_index
from ..support.arrays import joined, map_parts
from ..support.checks import whole_number
from ..support.machine import TooLargeError, require_memory
from ..support.threads import ThreadPool
from .store import require_free, write_dataset

FORMAT_VERSION = 1
# Up to this many spins, the two tables behind the reference scores take 256 MiB.
_ALWAYS_FITS = 24


def record_dataset(
    game: Game,
    policy: Any,
    dataset_id: str,
    *,
    episodes: int = 1000,
    horizon: int = 20,
    seed: int = 0,
    observation: str | None = None,
    play: str | None = None,
    deterministic: bool = True,
    noise: ArrayLike = 0.0,
    hidden: Iterable[int] = (),
    exact_up_to: int = 24,
    overwrite: bool = False,
) -> Any:
    """Record a policy's episodes as a local `minari.MinariDataset`, with their exact values.

    Each episode's `infos` holds these arrays, in which entry `t` belongs to observation `t`:

    - `action_probabilities`: the behaviour policy's probability of each action.
    - `spins`: the true state.
    - `value`: the policy's exact value `V^π` of that state, with no time limit.
    - `energy`, `accepted` and `discounted_return`: as in the environment's `info`.

    `dataset.storage.metadata["kobold_gym"]` holds the ground truth for off-policy evaluation.
    `mean_value` is the policy's exact expected return, and `mean_value_within_horizon` counts only
    the first `horizon` steps. It also holds the policy's `score`, and the game's `optimal_value`
    and `gamma`.

    For `minari.get_normalized_score`, the dataset has the exact undiscounted returns of an episode
    of uniformly random actions and of the best ones, if the game is within `exact_up_to`.

    Args:
        game: The game.
        policy: The behaviour policy, in any form that `evaluate` or `estimate` takes. A stochastic
            policy must return its action probabilities, not a sampled action.
        dataset_id: A Minari id, such as `kobold/mine-v0`. The dataset is stored in Minari's local
            folder, and nothing is uploaded.
        episodes: How many episodes to record, each from a uniformly random start.
        horizon: The steps in each episode, after which it is truncated.
        seed: Seeds the starts, the success of flips, and the draws from action probabilities.
        observation: As for `evaluate`.
        play: As for `evaluate`.
        deterministic: As for `evaluate`.
        noise: As for `evaluate`.
        hidden: As for `evaluate`.
        exact_up_to: The largest number of spins for which exact values are computed. If they cannot
            be computed, as for a larger game or a policy with memory, the dataset is recorded
            without them, and you get a warning.
        overwrite: Replace an existing dataset with this id, once the new one is complete.
    """
    require_game(game)
    episodes, horizon = whole_number(episodes, "episodes"), whole_number(horizon, "horizon")
    seed, n = whole_number(seed, "seed", least=0), game.n_spins
    limit = whole_number(exact_up_to, "exact_up_to", least=0)
    require_free(dataset_id, overwrite)
    conditions = Conditions(observation, deterministic, noise, hidden, play)
    act, shown = as_policy(policy, game.model, conditions)
    options: dict[str, Any] = {"game": game, "observation": shown}
    options |= {"noise": noise, "hidden": conditions.hidden}
    # A step's scalars, its spins and action probabilities, and its observation in float32.
    bytes_per_step = 100 + 17 * n + 4 * observation_kind(shown).size(n)
    require_memory(
        2 * episodes * (horizon + 1) * bytes_per_step,  # stacking the steps copies them
        f"A dataset of {episodes:,} episodes of {horizon:,} steps",
    )
    envs = KoboldVectorEnv(episodes, -1, **options)

    whole, truncated = _exact_values(game, policy, horizon, limit, conditions)
    tables = _play(envs, act, horizon, seed)
    if whole is not None:
        tables["infos"]["value"] = whole.values[state_index(tables["infos"]["spins"])]
    ground_truth = {
        "format_version": FORMAT_VERSION,
        "fingerprint": game.fingerprint,
        "gamma": game.gamma,
        "horizon": horizon,
        "seed": seed,
        "mean_value": whole and whole.mean_value,
        "mean_value_within_horizon": truncated and truncated.mean_value,
        "optimal_value": whole and whole.optimal_value,
        "score": whole and whole.score,
    }
    metadata = {
        "description": f"Kobold Gym: {game.model.name} at {rules_text(game)}",
        "requirements": ["kobold-gym"],
        "kobold_gym": ground_truth,
    }
    if truncated is not None or n <= min(limit, _ALWAYS_FITS):
        metadata |= _reference_scores(game, horizon)
    env = gymnasium.make("KoboldIsing-v0", horizon, **options)
    recorded = (map_parts(itemgetter(np.s_[:, k]), tables) for k in range(episodes))
    return write_dataset(dataset_id, env, recorded, metadata, overwrite)


def _exact_values(
    game: Game, policy: Any, horizon: int, limit: int, conditions: Conditions
) -> tuple[Evaluation | None, Evaluation | None]:
    """The policy's whole return and its return within the horizon, as far as they are known."""
    whole = truncated = None
    if has_memory(policy):
        reason = "the policy has memory"
    elif game.n_spins > limit:
        reason = f"the model has more than exact_up_to={limit} spins"
    else:
        try:
            arguments = conditions.arguments()
            truncated = evaluate(game, policy, horizon=horizon, **arguments)
            return evaluate(game, policy, optimum=truncated.optimum, **arguments), truncated
        except (InexactError, TooLargeError) as error:
            reason = str(error)
    warnings.warn(f"The dataset is recorded without exact state values: {reason}", stacklevel=3)
    return whole, truncated


def _reference_scores(game: Game, horizon: int) -> dict[str, Any]:
    """What Minari normalises by. Its returns are plain sums of an episode's rewards."""
    with ThreadPool() as pool:
        random, best = random_and_best(make_landscape(replace(game, gamma=1.0)), horizon, pool)
    return {"ref_min_score": random, "ref_max_score": best} if best > random else {}


def _play(envs: KoboldVectorEnv, act: Any, horizon: int, seed: int) -> dict[str, Any]:
    """Minari's fields of every episode, each an array over steps and then episodes."""
    n, size, random = envs.game.n_spins, envs.num_envs, np.random.default_rng([seed, 1])
    restart = getattr(act, "reset", lambda episodes: None)

    def first_output(obs: Any) -> Any:
        restart(size)
        return act(obs)

    obs, info = envs.reset(seed=seed)
    output = checked_output(first_output(obs), n, size).copy()
    if not repeats_itself(first_output, obs, output, n):
        raise PolicyError(
            "the policy gave two different answers for the same states, so the probabilities of "
            "its actions are unknown. Return action probabilities in place of a sample"
        )
    restart(size)
    moments, moves = [], []
    for step in range(horizon + 1):
        policy_outputs = checked_output(act(copy.deepcopy(obs)), n, size)
        infos = {name: info[name] for name in ("energy", "accepted", "discounted_return")}
        infos["spins"] = envs.spins
        if policy_outputs.ndim == 2:
            infos["action_probabilities"] = policy_outputs
        else:
            infos["action_probabilities"] = one_hot(policy_outputs, n)
        moments.append({"observations": obs, "infos": infos})
        if step < horizon:
            actions = draw_actions(policy_outputs, random).copy()
            obs, rewards, ended, _, info = envs.step(actions)
            moves.append({"actions": actions, "rewards": rewards, "terminations": ended})
            moves[-1]["truncations"] = np.full(size, step == horizon - 1)
    return {**joined(moments, np.stack), **joined(moves, np.stack)}
