"""Leaderboards with made-up figures, whose summaries can be worked out by hand."""

import kobold_gym as kg
from kobold_gym.baselines import Leaderboard
from kobold_gym.baselines.leaderboard.plan.suite import Task
from kobold_gym.baselines.leaderboard.runs.rows import describe_task, make_row

OPTIMUM = 4.0


def exact(score, probabilities=None, **rest):
    figures = {"status": "exact", "knows": "samples", "deterministic": True, "steps": 100}
    figures |= {"score": score, "score_best_action": score, "score_probabilities": probabilities}
    figures |= {"optimal_value": OPTIMUM, "mean_value": score * OPTIMUM, "ground_energy": -5.0}
    figures |= {"regret": (1 - score) * OPTIMUM, "worst_regret": 1.0, "optimal_share": 0.5}
    return figures | {"curve": [], "worst_states": []} | rest


def estimated(score, margin, probabilities=None, **rest):
    figures = {"status": "estimate", "knows": "samples", "deterministic": True, "steps": 100}
    figures |= {"score_estimate": score, "score_interval": [score - margin, score + margin]}
    figures |= {"optimal_value": OPTIMUM, "best_energy": -5.0, "horizon": 100, "episodes": 8}
    for way, value in ("best_action", score), ("probabilities", probabilities):
        if value is not None:
            figures[f"{way}_estimate"] = value
            figures[f"{way}_interval"] = [value - margin, value + margin]
    figures["estimate"] = score * OPTIMUM
    figures["interval"] = [end * OPTIMUM for end in figures["score_interval"]]
    return figures | rest


FAILED = {"status": "failed", "error": "ValueError: no"}


def board_of(agents, tasks=None, **suite):
    """`agents[name][task][seed]` are a run's figures."""
    count = max(map(len, agents.values()))
    tasks = tasks or [Task.of(kg.Game(f"chain:{4 + k}")) for k in range(count)]
    rows = [
        make_row(describe_task(task), name, seed, figures, FAILED)
        for k, task in enumerate(tasks)
        for name, by_task in agents.items()
        for seed, figures in enumerate(by_task[k])
    ]
    seeds = 1 + max(row["seed"] for row in rows)
    about = {"name": "custom", "version": None, "questions": {}, "budget": 100, "seeds": seeds}
    return Leaderboard(rows, list(map(describe_task, tasks)), about | suite, {}, [])
