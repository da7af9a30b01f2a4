"""Time the solver and the evaluator beside their peers, in one run.

    python benchmarks/speed.py [--large]

Run it on an idle machine. Each time is the best of several, with the kernels already compiled.
"""

import json
import resource
import subprocess
import sys
from functools import partial
from typing import Annotated, Any

import numpy as np
import typer
from quantecon.markov import DiscreteDP
from scipy import sparse
from scipy.special import expit
from timing import HEADER, in_turn, require_same, show, timed

import kobold_gym as kg


def faster(work: str, seconds: float, peer: float, name: str) -> None:
    show(work, seconds, f"{peer / seconds:.3g}× {name}")


def general_form(game: kg.Game) -> tuple[Any, Any]:
    """Rewards and sparse transitions for each pair of state and action, from the energies alone."""
    n, size = game.n_spins, 1 << game.n_spins
    states = np.arange(size)[:, None]
    energies = game.model.energy(kg.state_spins(states[:, 0], n))
    targets = states ^ np.append(1 << np.arange(n), 0)
    changes = (energies[targets] - energies[states]).ravel()
    accepted = expit(-changes / game.temperature)
    columns = np.stack(np.broadcast_arrays(targets, states), axis=-1).astype(np.int32).ravel()
    entries = np.stack([accepted, 1 - accepted], axis=-1).ravel()
    starts = np.arange(0, entries.size + 1, 2, dtype=np.int32)
    return -accepted * changes, sparse.csr_matrix((entries, columns, starts), (changes.size, size))


def peer_solve(game: kg.Game, rewards: Any, transitions: Any) -> tuple[float, Any]:
    pairs = np.divmod(np.arange(len(rewards)), game.n_spins + 1)
    problem = DiscreteDP(rewards, transitions, game.gamma, *pairs)
    return timed(lambda: problem.solve("modified_policy_iteration", epsilon=1e-8).v, 2)


def oracle() -> None:
    game = kg.Game("spin-glass:20,seed=0")
    rewards, transitions = general_form(game)
    peer, peer_values = peer_solve(game, rewards, transitions)
    show("QuantEcon's solve, 20 spins, without building", peer, "")
    seconds, best = timed(partial(kg.solve, game), 30)
    require_same(best.values, peer_values, 1e-8, "solve")
    faster("`solve`, 20 spins", seconds, peer, "QuantEcon")
    with_tables = timed(lambda: ((one := kg.solve(game)).values, one.actions), 10)[0]
    faster("the same, then both full tables", with_tables, peer, "QuantEcon")

    patient = partial(kg.solve, kg.Game(game.model, gamma=0.999))
    slow, quick = in_turn(patient, partial(kg.solve, game), rounds=30)
    show(
        "`solve` at γ = 0.999",
        slow,
        f"{slow / quick:.2f}× the time at 0.95",
    )
    large = timed(partial(kg.solve, kg.Game("spin-glass:26,seed=0")), 3)[0]
    growth = large / (26 * 2**26) / (min(seconds, quick) / (20 * 2**20))
    show(
        "`solve`, 26 spins",
        large,
        f"{growth:.2f}× the time per state and spin at 20",
    )

    seconds, result = timed(partial(kg.evaluate, game, best.actions, optimum=best), 5)
    require_same(result.values, peer_values, 1e-8, "evaluate")
    faster("`evaluate`, a table, 20 spins", seconds, peer, "QuantEcon's solve")
    agent = kg.make_agent("metropolis")
    policy = agent.fit(kg.Briefing(agent, game))
    seconds, result = timed(partial(kg.evaluate, game, policy, optimum=best), 3)
    backup = (rewards + game.gamma * (transitions @ result.values)).reshape(-1, 21)[:, :20].mean(1)
    require_same(result.values, backup, 1e-9 * (1 - game.gamma), "metropolis's backup")
    faster("`evaluate`, `metropolis`, 20 spins, to 1e-9", seconds, peer, "QuantEcon's solve")
    seconds = timed(partial(kg.solve, kg.Game("curie-weiss:1000000")), 2)[0]
    show("`solve`, Curie-Weiss, a million spins", seconds, "")


def command(model: str) -> Any:
    words = [sys.executable, "-m", "kobold_gym.baselines.cli", "solve", model, "--json"]
    return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def main(
    large: Annotated[bool, typer.Option(help="Solve 30 spins too, which takes minutes.")] = False,
) -> None:
    """Print a Markdown table of times and ratios."""
    print(HEADER)
    seconds = timed(partial(command, "chain:12"), 3)[0]
    show("`kobold solve chain:12`, whole process", seconds, "")
    # Before anything large is held here, and the smaller first: the peak only ever rises.
    for model in ("spin-glass:30,seed=0", "spin-glass:30,seed=0,field=0.1") if large else ():
        seconds, result = timed(partial(command, model), 1)
        unit = 2**30 if sys.platform == "darwin" else 2**20
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / unit
        figures = f"{peak:.1f} GiB, residual {result['residual']:.0e}"
        show(f"`kobold solve {model}`", seconds, figures)
    oracle()


if __name__ == "__main__":
    typer.run(main)
