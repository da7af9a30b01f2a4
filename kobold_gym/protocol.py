"""The agent protocol: what an agent declares, what it is handed, and what it gives back."""

import inspect
from collections.abc import Callable, Iterable
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, Protocol

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from .envs.metered import Meter, MeteredEnv, MeteredVectorEnv
from .envs.notices import unannounced
from .envs.setup import Setup
from .game import Game, require_game, rules_of
from .support.arrays import Floats
from .support.checks import whole_number
from .support.imports import needing_extra

if TYPE_CHECKING:
    from .exact.solution import Solution

ENTRY_POINT_GROUP = "kobold_gym.agents"
KNOWLEDGE = ("samples", "model", "oracle")
DEFAULT_BUDGET = 409_600


class Agent(Protocol):
    """What the leaderboard needs of an agent: an attribute `knows` and a method `fit`.

    There is no base class to inherit from. Given a class, the leaderboard builds it with no
    arguments. An agent may also have these attributes:

    - `observation`: the kind of observation that its environments give and its policy takes. The
      default is `spins`.
    - `deterministic`: True ranks its policy by its best action, and False by sampling from its
      action probabilities. Without it, the policy plays as it does in `evaluate`.
    - `seedless = True`: its policy does not depend on the seed, so one run serves for all seeds.
    - `taught_by`: what it learnt from before the run, such as `the oracle`. Reports show this.
    - `assumes`: what it takes for granted about the game, such as the form of the energy. Reports
      show this, and rank the agent separately from those that assume nothing.
    """

    @property
    def knows(self) -> str:
        """What the agent may use: `samples`, `model` or `oracle`.

        With `samples`, it has only the steps that it takes in its environments. With `model`, it
        may also read `briefing.game`. With `oracle`, it may also read the optimal values and policy
        from `briefing.solution`.
        """

    def fit(self, briefing: "Briefing") -> Any:
        """Train or plan, and return a policy that `evaluate` accepts."""


class Briefing:
    """What an agent's `fit` receives for one task: its environments, its budget and its seed.

    The leaderboard makes one for each run. To train an agent yourself, call
    `agent.fit(Briefing(agent, game))`. A briefing keeps an honest agent from seeing more than its
    `knows` declares, but it is not a sandbox.

    Args:
        agent: The agent. Its `knows` and `observation` decide what it is shown.
        game: The game to play.
        seed: The seed for everything random in this run.
        budget: How many environment steps the agent may take.
        noise: The probability that each spin is observed with the wrong sign.
        hidden: The spins that are always observed as 0.
        solution: The game's `Solution`, if you already have it. Otherwise the game is solved when
            the agent first asks for it.
        on_report: Called as `on_report(steps, policy)` whenever the agent calls `report`.
        family: A family of Ising models, such as `spin-glass:12`. Each episode then draws one of
            its training models, and plays it by the rules of `game`.
        n_models: Use only this many of the family's training models.

    Attributes:
        n_spins: The number of spins, N. The actions are 0 to N, and action N waits.
        gamma: The game's discount factor.
        seed: The seed for everything random in this run.
        budget: The environment steps that the agent may take, in all its environments together.
        family: The family that its environments draw their Ising models from, or None. With a
            family, the policy of a `samples` agent is scored on other models, of any size.
    """

    def __init__(
        self,
        agent: Agent,
        game: Game,
        *,
        seed: int = 0,
        budget: int = DEFAULT_BUDGET,
        noise: ArrayLike = 0.0,
        hidden: Iterable[int] = (),
        solution: "Solution | None" = None,
        on_report: Callable[[int, Any], object] | None = None,
        family: str | None = None,
        n_models: int | None = None,
    ) -> None:
        require_game(game)
        self._knows = checked_agent(agent).knows
        game_options: dict[str, Any] = {"game": game}
        if family is not None:
            game_options = {**rules_of(game), "family": family}
        if n_models is not None:
            game_options["n_models"] = n_models
        training_game = Setup.checked(**game_options).game
        self._game = training_game if self._knows == "samples" else game
        self.n_spins, self.gamma, self.family = self._game.n_spins, game.gamma, family
        self.seed = whole_number(seed, "seed", least=0)
        self.budget = whole_number(budget, "budget", least=0)
        self._meter, self._on_report = Meter(self.budget), on_report
        self._made = 0  # environments
        self._solution = solution if self._knows == "oracle" else None
        self._options: dict[str, Any] = {
            **game_options,
            "observation": getattr(agent, "observation", "spins"),
            "noise": noise,
            "hidden": tuple(hidden),
        }

    @property
    def steps(self) -> int:
        """The environment steps taken so far. A step past the budget raises `BudgetSpentError`."""
        return self._meter.steps

    @property
    def game(self) -> Game:
        """The game itself. Only an agent whose `knows` is `model` or `oracle` may read it."""
        self._require("model")
        return self._game

    @property
    def noise(self) -> Floats:
        """Each spin's probability of being misread. A `samples` agent is not told."""
        self._require("model")
        return np.asarray(self._options["noise"], float) + np.zeros(self.n_spins)

    @property
    def hidden(self) -> tuple[int, ...]:
        """The spins that are always observed as 0. A `samples` agent is not told."""
        self._require("model")
        return tuple(self._options["hidden"])

    @property
    def solution(self) -> "Solution":
        """The game's optimal values and policy. Only an `oracle` agent may read them."""
        from .exact.solve import solve

        self._require("oracle")
        if self._solution is None:
            self._solution = solve(self.game)
        return self._solution

    @unannounced()
    def make_env(self, max_episode_steps: int | None = None) -> gymnasium.Env[Any, Any]:
        """Make a seeded environment of the task. Its steps count against the budget.

        Its `info` leaves out `energy`, and its `reset` does not let the agent choose the start.
        """
        env = gymnasium.make("KoboldIsing-v0", max_episode_steps, **self._options)
        return MeteredEnv(env, self._meter, self._next_seed())

    @unannounced()
    def make_vec(
        self, num_envs: int, max_episode_steps: int | None = None
    ) -> gymnasium.vector.VectorEnv[Any, Any, Any]:
        """Make a seeded vector environment of the task, with the same limits as `make_env`.

        Each episode's step counts against the budget, except a step that only resets the episode.
        """
        envs = gymnasium.make_vec(
            "KoboldIsing-v0", num_envs, max_episode_steps=max_episode_steps, **self._options
        )
        return MeteredVectorEnv(envs, self._meter, self._next_seed())

    def report(self, policy: Any) -> None:
        """Submit the current policy for the learning curve. The agent is not told its score."""
        if self._on_report is not None:
            self._on_report(self.steps, policy)

    def _next_seed(self) -> int:
        """A seed that no other environment of this run has, nor any of another run."""
        self._made += 1
        return (self.seed << 32) + self._made

    def _require(self, knowledge: str) -> None:
        if KNOWLEDGE.index(self._knows) < KNOWLEDGE.index(knowledge):
            raise ValueError(
                f"this agent declares knows = {self._knows!r}, and that takes knows = {knowledge!r}"
            )


def checked_agent(agent: Any) -> Agent:
    """`agent`, if it keeps the protocol."""
    name, knows = type(agent).__name__, getattr(agent, "knows", None)
    if knows not in KNOWLEDGE:
        raise ValueError(f"{name}.knows must be 'samples', 'model' or 'oracle', not {knows!r}")
    if not callable(getattr(agent, "fit", None)):
        raise ValueError(f"{name} needs a method fit(briefing) that returns a policy")
    checked: Agent = agent
    return checked


def agent_names() -> list[str]:
    """The names of the installed agents."""
    return sorted(entry_points(group=ENTRY_POINT_GROUP).names)


def make_agent(name: str, **settings: Any) -> Agent:
    """Build an installed agent, such as `greedy` or `ppo`. `settings` override its defaults."""
    if name not in agent_names():
        raise ValueError(f"no agent is called {name!r}; there are {', '.join(agent_names())}")
    entry = entry_points(group=ENTRY_POINT_GROUP)[name]
    is_built_in = entry.module.startswith("kobold_gym.")
    libraries = ("stable_baselines3", "torch") if is_built_in else ()
    with needing_extra("rl", name, *libraries):
        maker = entry.load()
    return build_agent(maker, name, settings)


def make_policy(name: str, game: Game) -> Any:
    """The policy that an installed agent, with its default settings, finds for a game."""
    agent = make_agent(name)
    return agent.fit(Briefing(agent, game))


def build_agent(maker: Callable[..., Any], name: str, settings: dict[str, Any]) -> Agent:
    """Call an agent's class or function with its settings."""
    require_settings(maker, name, settings)
    return checked_agent(maker(**settings))


def require_settings(maker: Callable[..., Any], name: str, settings: dict[str, Any]) -> None:
    """Refuse, by its name, a setting that an agent's class or function does not take."""
    signature = inspect.signature(maker)
    try:
        signature.bind(**settings)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no settings"
        raise ValueError(f"{name}: {error}; it takes {takes}") from None
