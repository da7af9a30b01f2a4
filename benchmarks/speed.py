"""Time the solver and the evaluator beside their peers, in one run.

    python benchmarks/speed.py [--only PART] [--spins 30 --spins 32]

Run it on an idle machine. Each time is the best of several, with the kernels already compiled,
unless its row says otherwise.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import mdpsolver
import numpy as np
import typer
from quantecon.markov import DiscreteDP
from scipy import sparse
from scipy.special import expit
from timing import HEADER, in_turn, require_same, show, timed

import kobold_gym as kg

MODEL = "spin-glass:20,seed=0"
ACCURACY = 1e-8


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


def time_quantecon(game: kg.Game, rewards: Any, transitions: Any) -> tuple[float, Any]:
    pairs = np.divmod(np.arange(len(rewards)), game.n_spins + 1)
    problem = DiscreteDP(rewards, transitions, game.gamma, *pairs)
    return timed(lambda: problem.solve("modified_policy_iteration", epsilon=ACCURACY).v, 3)


def time_mdpsolver(game: kg.Game, rewards: Any, transitions: Any) -> tuple[float, Any]:
    shape, problem = (1 << game.n_spins, game.n_spins + 1, 2), mdpsolver.model()
    problem.mdp(
        discount=game.gamma,
        rewards=list(rewards.reshape(shape[:2])),
        tranMatProbs=list(transitions.data.reshape(shape)),
        tranMatColumns=list(transitions.indices.reshape(shape)),
    )
    # The fastest settings that we found. Timed once, as a second call starts from the answer.
    seconds, _ = timed(partial(problem.solve, "mpi", ACCURACY, update="gs", parIterLim=1), 1)
    return seconds, np.array(problem.getValueVector())


def policy_of(name: str, game: kg.Game) -> Any:
    agent = kg.make_agent(name)
    return agent.fit(kg.Briefing(agent, game))


def peers() -> None:
    """`solve` and `evaluate`, against two general solvers that are given the same tables."""
    game = kg.Game(MODEL)
    (rewards, transitions), best = general_form(game), kg.solve(game)
    times = {}
    for name, time_peer in ("QuantEcon", time_quantecon), ("mdpsolver", time_mdpsolver):
        times[name], values = time_peer(game, rewards, transitions)
        require_same(best.values, values, ACCURACY, f"solve, against {name},")
        show(f"{name}'s solve, without building its tables", times[name])

    def compare(work: str, seconds: float) -> None:
        ratios = (f"{peer / seconds:.3g}× as fast as {name}" for name, peer in times.items())
        show(work, seconds, ", ".join(ratios))

    compare("`solve`", timed(partial(kg.solve, game), 50)[0])
    with_tables = timed(lambda: ((one := kg.solve(game)).values, one.actions), 10)[0]
    compare("`solve`, then both full tables", with_tables)
    seconds, result = timed(partial(kg.evaluate, game, best.actions, optimum=best), 5)
    require_same(result.values, values, ACCURACY, "evaluate")
    compare("`evaluate` of a table of actions", seconds)
    policy, n = policy_of("metropolis", game), game.n_spins
    seconds, result = timed(partial(kg.evaluate, game, policy, optimum=best), 3)
    backups = (rewards + game.gamma * (transitions @ result.values)).reshape(-1, n + 1)
    require_same(result.values, backups[:, :n].mean(1), 1e-9 * (1 - game.gamma), "metropolis")
    compare("`evaluate` of `metropolis`, to 1e-9", seconds)


def slower(work: str, ours: Callable[[], Any], usual: Callable[[], Any], name: str) -> None:
    seconds, base = in_turn(ours, usual, rounds=10)
    show(work, seconds, f"{seconds / base:.2f}× the time {name}")


def settings() -> None:
    """The rules and policies that take more work than the usual ones."""
    game = kg.Game(MODEL)

    def solving(temperature: float, gamma: float) -> Callable[[], Any]:
        return partial(kg.solve, kg.Game(game.model, temperature, gamma))

    for gamma in 0.999, 1:
        slower(f"`solve` at γ = {gamma}", solving(1, gamma), solving(1, 0.95), "at γ = 0.95")
    for cold in 0.01, 0:
        slower(f"`solve` at T = {cold}", solving(cold, 0.95), solving(1, 0.95), "at T = 1")
        work = f"`solve` at T = {cold} and γ = 1"
        slower(work, solving(cold, 1), solving(cold, 0.95), "at γ = 0.95")
    scoring = partial(kg.evaluate, game, optimum=kg.solve(game))
    deep, greedy = (partial(scoring, policy_of(name, game)) for name in ("lookahead", "greedy"))
    slower("`evaluate` of `lookahead`", deep, greedy, "of `greedy`")


def sizes() -> None:
    """How the time grows with the number of spins."""
    small = timed(partial(kg.solve, kg.Game(MODEL)), 30)[0]
    large = timed(partial(kg.solve, kg.Game("spin-glass:26,seed=0")), 3)[0]
    growth = large / (26 * 2**26) / (small / (20 * 2**20))
    show("`solve`, 26 spins", large, f"{growth:.2f}× the time per state and spin at 20")
    seconds = timed(partial(kg.solve, kg.Game("curie-weiss:1000000")), 2)[0]
    show("`solve`, Curie-Weiss, a million spins", seconds)


def command(model: str, **variables: str) -> tuple[Any, float]:
    """What `kobold solve` prints, and its peak memory in GiB."""
    words = [sys.executable, "-m", "kobold_gym.baselines.cli", "solve", model, "--json"]
    with tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as remarks:
        process = subprocess.Popen(
            words, stdout=printed, stderr=remarks, env=os.environ | variables
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        printed.seek(0)
        remarks.seek(0)
        if process.returncode:
            raise SystemExit(f"kobold solve {model} failed. {remarks.read().decode()}")
        return json.load(printed), usage.ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)


def startup() -> None:
    """The whole command, with an empty cache of kernels and then with a full one."""
    for model in "chain:12", "spin-glass:12,seed=0":  # the second climbs, so it compiles more
        times = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                work = partial(command, model, NUMBA_CACHE_DIR=cache)
                times.append([timed(work, 1)[0], timed(work, 1)[0]])
        first, second = np.min(times, axis=0)
        show(f"`kobold solve {model}`, whole process", second)
        show("the same, when it must compile", first, f"{first / second:.2f}× the time")


def largest(n_spins: int) -> None:
    """One run of the command. A field would double the table, so fields stop at 30 spins."""
    for field in ("", ",field=0.1") if n_spins <= 30 else ("",):
        command(f"spin-glass:12,seed=0{field}")  # compile first
        model = f"spin-glass:{n_spins},seed=0{field}"
        seconds, (result, peak) = timed(partial(command, model), 1)
        figures = f"{peak:.1f} GiB, residual {result['residual']:.0e}"
        show(f"`kobold solve {model}`", seconds, figures)


class Part(StrEnum):
    STARTUP = "startup"
    PEERS = "peers"
    SETTINGS = "settings"
    SIZES = "sizes"
    LARGEST = "largest"


def main(
    only: Annotated[Part | None, typer.Option(help="Run this part alone.")] = None,
    spins: Annotated[
        list[int] | None,
        typer.Option(
            help="A size for the part 'largest', such as 30 or 32. Give it once for each."
        ),
    ] = None,
    large: Annotated[bool, typer.Option("--large", help="The same as --spins 30.")] = False,
) -> None:
    """Print a Markdown table of times and ratios."""
    counts = sorted({*(spins or []), *([30] if large else [])})
    if only is Part.LARGEST and not counts:
        raise typer.BadParameter("the part 'largest' needs a size, such as --spins 30")
    if counts and only not in (None, Part.LARGEST):
        raise typer.BadParameter(f"--spins and --large do not apply to the part '{only}'")
    print(HEADER)
    for n_spins in counts:  # first, while this process holds little memory
        largest(n_spins)
    parts = {Part.STARTUP: startup, Part.PEERS: peers, Part.SETTINGS: settings, Part.SIZES: sizes}
    for part, work in parts.items():
        if only in (None, part):
            work()


if __name__ == "__main__":
    typer.run(main)
