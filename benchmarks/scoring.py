"""Time `diagnose`, `solve_soft` and `estimate`, and measure the memory of a large `evaluate`.

    python benchmarks/scoring.py [--large] [--released PYTHON]

Run it on an idle machine.
"""

import resource
import subprocess
import sys
from functools import partial
from typing import Annotated, Any

import gymnasium as gym
import typer
from stable_baselines3 import DQN, PPO
from timing import HEADER, in_turn, require_same, show, timed

import kobold_gym as kg

# These two run in a process of their own: the first under either release, the second for its peak.
CYCLING = """
import time, kobold_gym as kg
game = kg.Game("spin-glass:100,seed=0", gamma=0.999)
agent = kg.make_agent("generalist")
couplings = game.model.coupling_matrix().toarray().astype("float32")
policy, episodes = {
    "steepest by a float32 product": (lambda s: (s * (s @ couplings)).argmax(axis=1), 1024),
    "steepest by energy_changes": (lambda s: game.model.energy_changes(s).argmin(axis=1), 1024),
    "generalist": (agent.fit(kg.Briefing(agent, game)), 64),
}["%s"]
kg.estimate(game, policy, episodes=2, horizon=2)
times = []
for _ in range(2):
    start = time.perf_counter()
    result = kg.estimate(game, policy, episodes=episodes, memoryless=True)
    times.append(time.perf_counter() - start)
print(min(times), *result.interval)
"""
STOCHASTIC = """
import numpy as np, kobold_gym as kg
game = kg.Game("spin-glass:26,seed=0,field=0.1")
def policy(spins):
    odds = np.exp(-np.pad(game.model.energy_changes(spins), ((0, 0), (0, 1))))
    return odds / odds.sum(axis=1, keepdims=True)
result = kg.evaluate(game, policy)
low, high = kg.estimate(game, policy, episodes=20_000, confidence=0.999).interval
print(result.error_bound, low <= result.mean_value <= high)
"""


def printed(python: str, code: str) -> list[str]:
    # -P keeps a checkout in the working folder from standing in for the installed release.
    done = subprocess.run([python, "-P", "-c", code], check=True, stdout=subprocess.PIPE, text=True)
    return done.stdout.split()


def diagnoses() -> None:
    game = kg.Game("spin-glass:20,seed=0")
    env = gym.make("KoboldIsing-v0", game=game)
    agents = {name: kg.make_agent(name) for name in ("greedy", "metropolis")}
    plays = {name: agent.fit(kg.Briefing(agent, game)) for name, agent in agents.items()}
    ppo = PPO("MlpPolicy", env, gamma=game.gamma, seed=0).learn(2048)
    dqn = DQN("MlpPolicy", env, gamma=game.gamma, seed=0).learn(2048)
    cases: list[tuple[str, Any, bool, Any]] = [
        ("a table of actions", kg.solve(kg.Game(game.model, gamma=0.5)).actions, True, None),
        ("`greedy`", plays["greedy"], True, None),
        ("`metropolis`", plays["metropolis"], True, None),
        ("DQN, with its critic", dqn, True, None),
        ("PPO's probabilities, with its critic", ppo, False, None),
        ("PPO's best action, without its critic", ppo, True, False),
        ("PPO's best action, with its critic", ppo, True, None),
    ]
    for name, policy, deterministic, critic in cases:
        score = partial(kg.evaluate, game, policy, deterministic=deterministic)
        explain = partial(kg.diagnose, game, policy, critic, deterministic=deterministic)
        require_same(sum(explain().regret_by_cause.values()), score().regret, 1e-8, "the regret")
        ours, peer = in_turn(explain, score, rounds=3)
        show(f"`diagnose`, {name}", ours, f"{ours / peer:.2f}× the time of `evaluate`")
    kg.solve_soft(kg.Game("spin-glass:6"), 0.1)
    seconds, soft = timed(partial(kg.solve_soft, game, 0.1), 1)
    show("`solve_soft`, α = 0.1", seconds, f"error bound {soft.error_bound:.0e}")


def estimates(released: str) -> None:
    for policy in ("steepest by a float32 product", "steepest by energy_changes", "generalist"):
        (ours, low, high), (peer, least, most) = (
            map(float, printed(python, CYCLING % policy)) for python in (sys.executable, released)
        )
        if high < least or most < low:
            raise SystemExit("the two releases' intervals do not meet")
        show(
            f"`estimate`, {policy}, 100 spins, γ = 0.999", ours, f"{peer / ours:.3g}× release 0.1.0"
        )


def main(
    large: Annotated[bool, typer.Option(help="Evaluate 26 spins too, in 12 GiB.")] = False,
    released: Annotated[
        str | None, typer.Option(help="A Python that has release 0.1.0, as the peer of estimate.")
    ] = None,
) -> None:
    """Print a Markdown table of times and ratios."""
    print(HEADER)
    if large:
        seconds, (bound, agrees) = timed(partial(printed, sys.executable, STOCHASTIC), 1)
        if agrees != "True":
            raise SystemExit("evaluate differs from simulation")
        unit = 2**30 if sys.platform == "darwin" else 2**20
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / unit
        figures = f"{peak:.1f} GiB, error bound {float(bound):.0e}"
        show("`evaluate`, a softmax policy, 26 spins with fields", seconds, figures)
    diagnoses()
    if released is not None:
        estimates(released)


if __name__ == "__main__":
    typer.run(main)
