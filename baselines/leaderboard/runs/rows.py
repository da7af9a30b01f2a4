"""A run's row: its type, and how it is made from the run's metrics and the task's description."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NotRequired, TypedDict, cast

from kobold_gym.game import rules_of

from ..plan.tasks import Task

Record = dict[str, Any]  # any other JSON object: a task, a point of a curve, or part of a row
# A row's status says which of its values are None, so mypy is not asked to check that at each use.
_Null = Any


class Row(TypedDict):
    """A plain dict, which the manual's page on results describes. This is the order in the CSV."""

    task: str
    group: str
    agent: str
    seed: int
    status: str
    knows: str | None
    taught_by: str | None
    observation: str | None
    deterministic: bool | None
    mean_value: float | _Null
    optimal_value: float | _Null
    score: float | _Null
    regret: float | _Null
    gap_closed: float | None
    worst_regret: float | _Null
    optimal_share: float | _Null
    ground_energy: float | None
    estimate: float | _Null
    interval: list[float] | _Null
    greedy_ratio: float | None
    greedy_ratio_interval: list[float] | None
    best_energy: float | None
    horizon: int | None
    episodes: int | None
    acceptance: str | None
    steps: int | _Null
    curve: list[Record] | None
    worst_states: list[Record] | None
    kept: str | None
    error: str | None
    score_best_action: float | None
    score_probabilities: float | None
    score_estimate: float | _Null
    score_interval: list[float] | None
    best_action_estimate: float | None
    best_action_interval: list[float] | None
    probabilities_estimate: float | None
    probabilities_interval: list[float] | None
    regret_by_cause: dict[str, float] | _Null
    assumes: str | None
    remarks: list[str]
    seedless: bool | None
    trained_on: str | None
    training: bool
    final_energy: float | None
    final_energy_interval: list[float] | None
    checkpoints: list[Record] | None
    episode_values: list[float] | None
    other_play: Record | None
    budget: NotRequired[int]  # in a report of several folders
    one_selection: NotRequired[bool]  # its other action selection was never scored
    published: NotRequired[bool]  # this and the next are marks that only a report's copies have
    repeats: NotRequired[str]


ROW_KEYS = tuple(key for key in Row.__annotations__ if key in Row.__required_keys__)
NOT_APPLICABLE = "does not apply"
# The metrics that depend on the action selection. `other_play` holds those of the other one.
_BY_PLAY = (
    *("mean_value", "score", "regret", "gap_closed", "worst_regret", "optimal_share"),
    *("estimate", "interval", "greedy_ratio", "greedy_ratio_interval", "best_energy"),
    *("curve", "worst_states", "score_estimate", "score_interval", "regret_by_cause"),
    *("final_energy", "final_energy_interval", "checkpoints", "episode_values"),
)
# A smaller gap between greedy and the optimum, as a share of the optimum, is rounding.
_NO_GAP = 1e-9


def describe_task(task: Task) -> Record:
    """An entry of `Leaderboard.tasks`."""
    game = task.game
    description: Record = {
        "name": task.name,
        "group": task.group,
        "n_spins": game.n_spins,
        **rules_of(game),
        "noise": task.noise,
        "hidden": list(task.hidden),
        "horizon": task.horizon,
        "bits_seen": task.bits_seen,
        "fingerprint": game.fingerprint,
    }
    if task.objective:
        description["objective"] = task.objective._asdict()
    if task.train:
        description |= {"train": task.train.description, "training": task.is_training}
    return description


def task_identity(task: Record) -> tuple[Any, ...]:
    """What makes two described tasks the same, whatever they are called."""
    return *game_identity(task), task.get("horizon")


def game_identity(task: Record) -> tuple[Any, ...]:
    """`task_identity` without the horizon, which release 0.1.0 did not describe."""
    identity = task["fingerprint"], task["noise"], tuple(task["hidden"])
    if train := task.get("train"):
        return *identity, (train["game"], train["models"], train["noise"], *train["hidden"])
    return identity


def filled(metrics: Mapping[str, Any]) -> Row:
    """A new row with these values, and with None for the keys that they lack."""
    row: Record = {**dict.fromkeys(ROW_KEYS), **metrics}
    row |= {"remarks": list(row["remarks"] or ()), "training": bool(row["training"])}
    return cast(Row, row)


def make_row(
    task: Record, agent: str, seed: int, metrics: Mapping[str, Any], greedy: Mapping[str, Any]
) -> Row:
    """A run's metrics on a described task, labelled and compared with greedy's there."""
    labels = {"task": task["name"], "group": task["group"], "agent": agent, "seed": seed}
    labels |= {"acceptance": task["acceptance"], "training": task.get("training")}
    row = filled({**metrics, **labels, **_beside_greedy(metrics, greedy)})
    if other := row["other_play"]:
        row["other_play"] = other | _beside_greedy({**row, **other}, greedy)
    if metrics is greedy and row["greedy_ratio"] is not None:
        row["greedy_ratio_interval"] = [1.0, 1.0]
    return row


def with_partial_refusals_failed(rows: list[Row]) -> list[Row]:
    """The rows, where a seed fails if it declines a task that its agent plays with another seed.

    Otherwise an agent could drop just the seeds that went badly. Release 0.3.0 also stored a crash
    on a task of another size as if the agent had declined it.
    """
    scored = {(row["agent"], row["task"]) for row in rows if row["status"] in ("exact", "estimate")}
    checked = []
    for row in rows:
        if row["status"] == NOT_APPLICABLE and (row["agent"], row["task"]) in scored:
            row = row | {"status": "failed", "error": f"{row['error']}, but another seed plays it"}
        checked.append(row)
    return checked


def _beside_greedy(row: Mapping[str, Any], greedy: Mapping[str, Any]) -> Record:
    if row["status"] == greedy["status"] == "exact":
        if greedy["regret"] > _NO_GAP * greedy["optimal_value"]:
            return {"gap_closed": 1 - row["regret"] / greedy["regret"]}
    elif row["status"] == "estimate" and greedy["status"] in ("exact", "estimate"):
        centre = greedy["mean_value" if greedy["status"] == "exact" else "estimate"]
        bounds = greedy.get("interval") or [centre]
        if min(bounds) > 0:
            ratios = [mine / theirs for mine, theirs in product(row["interval"], bounds)]
            ends = [min(ratios), max(ratios)]
            return {"greedy_ratio": row["estimate"] / centre, "greedy_ratio_interval": ends}
    return {}


def played(row: Row, play: str | None) -> Row:
    """A row whose metrics are for this action selection, if its policy can play so."""
    other = row["other_play"]
    if play is None or not other or row["deterministic"] == (play == "best"):
        return row
    own = {key: row.get(key) for key in _BY_PLAY}
    turned = {key: other.get(key) for key in _BY_PLAY}
    return filled({**row, **turned, "deterministic": play == "best", "other_play": own})
