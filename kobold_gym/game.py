"""The game: an Ising model, a rule for which flips succeed, and a discount."""

import hashlib
import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .families import make_model
from .model import IsingModel, couplings_of
from .render.cards import card, spin_drawing
from .support.checks import real_number

ACCEPTANCE_RULES = ("glauber", "metropolis")
_LARGEST_EXPONENT = 709.0  # the exponential of anything much larger overflows a float
_TITLE_WIDTH = 44  # characters of a model's name that fit above a picture


@dataclass(frozen=True, init=False)
class Game:
    """A Markov decision process in which the agent flips spins to lower their energy.

    Action `i < N` tries to flip spin `i`, and action `N` waits. A flip that would change the energy
    by `Δ` succeeds with a probability that falls as `Δ` rises, and then earns the reward `−Δ`. A
    failed flip, like waiting, changes nothing and earns 0.

    A game is immutable. `dataclasses.replace(game, gamma=0.5)` makes a variant.

    Args:
        model: An `IsingModel`, or a name that `make_model` knows.
        temperature: `T ≥ 0`, in the same unit as the energy. It sets how random the flips are. At
            `T = 0`, a flip that lowers the energy always succeeds, and one that raises it never
            does. The higher `T` is, the less success depends on `Δ`.
        gamma: The discount factor γ, from 0 to 1.
        acceptance: The formula for a flip's probability of success. With `glauber` it is
            `1 / (1 + exp(Δ/T))`, and with `metropolis` it is `min(1, exp(−Δ/T))`.
    """

    model: IsingModel
    temperature: float
    gamma: float
    acceptance: str

    def __init__(
        self,
        model: IsingModel | str,
        temperature: float = 1.0,
        gamma: float = 0.95,
        acceptance: str = "glauber",
    ) -> None:
        temperature, gamma = real_number(temperature, "temperature"), real_number(gamma, "gamma")
        if temperature < 0:
            raise ValueError(f"temperature must be 0 or more, not {temperature}")
        if not 0 <= gamma <= 1:
            raise ValueError(f"gamma must lie between 0 and 1, not {gamma}")
        if acceptance not in ACCEPTANCE_RULES:
            raise ValueError(f"acceptance must be 'glauber' or 'metropolis', not {acceptance!r}")
        model = model if isinstance(model, IsingModel) else make_model(model)
        self.__dict__.update(
            model=model, temperature=temperature, gamma=gamma, acceptance=acceptance
        )

    @property
    def n_spins(self) -> int:
        """The number of spins, N. Action N is the one that waits."""
        return self.model.n_spins

    def acceptance_probability(self, changes: ArrayLike) -> Any:
        """The probability that a flip succeeds, for each energy change `Δ` in `changes`."""
        changes = np.asarray(changes, dtype=np.float64)
        with np.errstate(all="ignore"):
            level = np.abs(changes) <= self.model.level_tolerance
            odds = np.exp(np.where(level, 0.0, changes / self.temperature))
        return 1 / acceptance_rule(odds, 1.0, self.acceptance == "metropolis", np.maximum)

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest of everything that the game's values depend on."""
        parts = (self.model.fingerprint, self.temperature.hex(), self.gamma.hex(), self.acceptance)
        return hashlib.sha256(" ".join(parts).encode()).hexdigest()

    def _repr_html_(self) -> str:
        rows = {
            "Spins": f"{self.n_spins:,}",
            "Temperature": f"{self.temperature:g}",
            "Discount γ": f"{self.gamma}",
            "Acceptance": self.acceptance,
        }
        return card(f"Game on {self.model.name}", rows, spin_drawing(couplings_of(self.model)))


def rules_of(game: Game) -> dict[str, Any]:
    """The arguments of `Game` other than its Ising model."""
    return {"temperature": game.temperature, "gamma": game.gamma, "acceptance": game.acceptance}


def rules_text(game: Game) -> str:
    """A game's rules in one line, for a card."""
    return f"T = {game.temperature:g}, γ = {game.gamma}, {game.acceptance}"


def picture_title(game: Game) -> str:
    """A game in one short line, for a picture."""
    name = textwrap.fill(game.model.name, _TITLE_WIDTH, max_lines=1, placeholder="…")
    return f"{name}    T = {game.temperature:g}, γ = {game.gamma:g}, {game.acceptance}"


def require_game(game: object) -> None:
    """Catch a model or a name passed where a game belongs."""
    if not isinstance(game, Game):
        raise ValueError(
            f"expected a Game, not {type(game).__name__}: use Game(model) or env.unwrapped.game"
        )


def acceptance_rule(odds: Any, scale: float, metropolis: bool, larger: Callable[..., Any]) -> Any:
    """`scale / p`, for the probability `p` that a flip succeeds and `odds = scale × exp(Δ/T)`.

    `odds` is a number, an array or a kernel's row of lanes, and `larger` is the maximum for that.
    """
    return larger(odds, scale) if metropolis else odds + scale


def expected_tries(change: float, temperature: float, metropolis: bool) -> float:
    """`1 / p`: the mean number of attempts until one flip is accepted, infinite if it never is.

    This is `Game.acceptance_probability` for one number, in a form that the kernels compile.
    """
    if change == 0.0:
        odds = 1.0
    elif abs(change) >= _LARGEST_EXPONENT * temperature:
        odds = math.inf if change > 0.0 else 0.0
    else:
        odds = math.exp(change / temperature)
    tries: float = acceptance_rule(odds, 1.0, metropolis, max)
    return tries
