"""Make the generalist's weights. It needs the `rl` extra.

python -m kobold_gym.agents.generalist.training weights.npz
"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
import typer

from kobold_gym.arrays import whole_number
from kobold_gym.atomic import atomic_write

from . import FORMAT_VERSION
from .lessons import SIZES, STATES, draw_game, lesson
from .network import preferences, shapes

_GAMES_IN_BATCH, _STATES_IN_BATCH = 16, 12


def _first_weights(random: np.random.Generator) -> dict[str, torch.Tensor]:
    weights = {}
    for name, shape in shapes().items():
        gain = 1.0 if name == "input" else 0.0 if name.startswith("bias") else 0.4
        start = gain * random.normal(size=shape) / np.sqrt(shape[0])
        weights[name] = torch.tensor(start, dtype=torch.float32, requires_grad=True)
    return weights


def _loss(liking: torch.Tensor, costs: torch.Tensor, stakes: torch.Tensor) -> torch.Tensor:
    """The expected cost of the network's choice, and a pull toward the cheap actions."""
    log_chances = torch.nn.functional.pad(liking, (0, 0, 0, 1)).log_softmax(1)
    expected = (log_chances.exp() * costs.clamp(min=0).log1p()).sum(1)
    pull = -((-costs / 0.1).softmax(1) * log_chances).sum(1)
    return ((expected + 0.15 * pull) * stakes[:, 0]).mean()


def train(
    weights: dict[str, torch.Tensor], games: int, steps: int, seed: int, opening: bool
) -> None:
    """Solve `games` random games, then take `steps` steps of Adam on batches of their states.

    Empty `weights` are filled with random ones first.
    """
    torch.set_num_threads(1)
    random = np.random.default_rng(seed)
    pools: dict[int, list[Any]] = {}
    for n, share in SIZES.items():
        lessons = [
            lesson(draw_game(n, random), random, opening) for _ in range(max(1, int(games * share)))
        ]
        pools[n] = [np.stack(part) for part in zip(*lessons, strict=True)]
    if not weights:
        weights |= _first_weights(random)
    optimiser = torch.optim.Adam(weights.values(), fused=True)
    recent, rate = 0.0, 1.5e-3 if opening else 3e-3
    for step in range(steps):
        couplings, squares, *by_state = pools[random.choice(list(SIZES), p=list(SIZES.values()))]
        chosen = random.integers(len(couplings), size=_GAMES_IN_BATCH)
        states = random.integers(STATES, size=(_GAMES_IN_BATCH, 1, _STATES_IN_BATCH))
        batch = [couplings[chosen], squares[chosen]]
        batch += [
            p[chosen[:, None, None], np.arange(p.shape[1])[:, None], states] for p in by_state
        ]
        *inputs, costs, stakes = map(torch.from_numpy, batch)
        loss = _loss(preferences(torch, weights, *inputs), costs, stakes)
        optimiser.param_groups[0]["lr"] = rate * min((step + 1) / 200, 1 - step / steps)
        optimiser.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(weights.values(), 1.0, foreach=True)
        optimiser.step()
        recent += loss.item()
        if (step + 1) % 1000 == 0:
            typer.echo(f"step {step + 1:,} of {steps:,}: loss {recent / 1000:.4f}", err=True)
            recent = 0.0


def main(
    out: Annotated[Path, typer.Argument(help="The .npz file to write.")],
    games: int = 8_000,
    steps: int = 32_000,
    seed: int = 0,
) -> None:
    """Train the generalist to imitate the oracle on games of 10 to 14 spins.

    It first learns to come to rest, where a mistake is a cycle. Then, on fresh games and for two
    thirds as many steps, it learns the opening, where most of the remaining regret lies.
    """
    games, steps = whole_number(games, "games"), whole_number(steps, "steps")
    weights: dict[str, torch.Tensor] = {}
    with atomic_write(out) as file:
        train(weights, games, steps, 2 * seed, opening=False)
        train(weights, games, 2 * steps // 3, 2 * seed + 1, opening=True)
        arrays: dict[str, Any] = {name: weight.detach().numpy() for name, weight in weights.items()}
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


if __name__ == "__main__":
    typer.run(main)
