"""An animation of Metropolis, greedy and the kobold, from one start."""

import os
from collections.abc import Iterator

import gymnasium
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import kobold_gym as kg
from kobold_gym.game import picture_title
from kobold_gym.model import couplings_of
from kobold_gym.protocol import make_policy
from kobold_gym.render import palette
from kobold_gym.render.episode import Episode
from kobold_gym.render.layout import lay_out
from kobold_gym.render.picture import Board, energy_axes, pixels
from kobold_gym.support.arrays import Array
from kobold_gym.support.atomic import atomic_write
from kobold_gym.support.checks import whole_number

from .start import require_small, telling_start

# Each runner's agent, its name in the picture, and its line's colour and width.
RUNNERS = {
    "metropolis": ("Metropolis", palette.FAINT, 1.5),
    "greedy": ("Greedy", "#7048e8", 4.0),
    "bellman": ("The kobold", palette.ACCEPTED, 2.2),
}
_FEWEST_STEPS, _MOST_STEPS, _STEPS_AT_REST = 20, 80, 5
_STEP_MILLISECONDS, _PAUSE_MILLISECONDS = 450, 3000

Moment = tuple[Array, int, dict[str, float]]  # the spins, the action that led to them, the info


def run_race(game: kg.Game, seed: int) -> dict[str, list[Moment]]:
    """Each runner's episode, until a little after the kobold has come to rest."""
    require_small(game)
    seed = whole_number(seed, "seed", least=0)
    start = telling_start(kg.solve(game))
    runs = {name: list(_play(game, make_policy(name, game), start, seed)) for name in RUNNERS}
    moves = sum(action < game.n_spins for _, action, _ in runs["bellman"])
    return {
        name: run[: 1 + max(_FEWEST_STEPS, moves + _STEPS_AT_REST)] for name, run in runs.items()
    }


def _play(game: kg.Game, policy: kg.Policy, start: Array, seed: int) -> Iterator[Moment]:
    env, random = gymnasium.make("KoboldIsing-v0", game=game), np.random.default_rng([seed, 1])
    spins, info = env.reset(seed=seed, options={"spins": start})
    yield spins, game.n_spins, info
    for _ in range(_MOST_STEPS):
        output = policy(spins[None])[0]
        is_stochastic = np.ndim(output) == 1
        action = int(random.choice(len(output), p=output) if is_stochastic else output)
        spins, _, _, _, info = env.step(action)
        yield spins, action, info


def write_race(game: kg.Game, path: str | os.PathLike[str], seed: int = 0) -> None:
    """Run the race and write it as a GIF that loops."""
    runs = run_race(game, seed)
    with atomic_write(path) as file:
        frames = list(_frames(game, runs))
        # With one set of colours for all frames, each stores only what has changed.
        colours = Image.fromarray(np.vstack(frames[::4])).quantize(255, Image.Quantize.FASTOCTREE)
        first, *rest = (
            Image.fromarray(frame).quantize(palette=colours, dither=Image.Dither.NONE)
            for frame in frames
        )
        pace = [_PAUSE_MILLISECONDS // 2, *[_STEP_MILLISECONDS] * len(rest)]
        pace[-1] = _PAUSE_MILLISECONDS
        first.save(file, "GIF", save_all=True, append_images=rest, duration=pace, loop=0)


def _frames(game: kg.Game, runs: dict[str, list[Moment]]) -> Iterator[Array]:
    figure = Figure((9, 5.6), dpi=100, facecolor="white")
    canvas, layout = FigureCanvasAgg(figure), lay_out(couplings_of(game.model))
    title = picture_title(game)
    figure.text(0.98, 0.015, title, ha="right", size=9, color=palette.FAINT, parse_math=False)
    plot = energy_axes(figure, (0.08, 0.1, 0.9, 0.33))
    ground = kg.solve(game).ground_energy
    plot.axhline(ground, color=palette.CONTENT, ls="--", lw=1, label="Ground energy")
    lanes = []
    for place, (name, run) in enumerate(runs.items()):
        label, colour, width = RUNNERS[name]
        middle = (place + 0.5) / len(runs)
        figure.text(middle, 0.95, label, ha="center", size=15, weight="bold", color=colour)
        tally = figure.text(middle, 0.905, "", ha="center", size=11, color=palette.INK)
        board = Board(figure.add_axes((middle - 0.15, 0.54, 0.3, 0.35)), layout)
        energies = [info["energy"] for _, _, info in run]  # the whole line sets the axes' range
        (line,) = plot.plot(energies, color=colour, lw=width, label=label, drawstyle="steps-post")
        line.set(marker="o", markevery=[-1], markersize=4 + width)
        lanes.append(
            (run, Episode(game.n_spins, game.model.energy_scale, energies[0]), board, tally, line)
        )
    steps = len(runs["bellman"])
    plot.set_xlim(0, steps - 0.5)
    plot.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=4, frameon=False)
    for step in range(steps):
        for run, episode, board, tally, line in lanes:
            spins, action, info = run[step]
            if step:
                accepted = bool(info["accepted"])
                episode.record(action, info["energy"], accepted, info["discounted_return"])
            board.show(spins, episode)
            tally.set_text(f"return {episode.format_energy(episode.discounted_return)}")
            line.set_data(episode.times, episode.energies)
        yield pixels(canvas)
