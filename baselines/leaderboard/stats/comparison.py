"""Whether one agent is better than another, in numbers and in a sentence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from ..runs.rows import NOT_APPLICABLE, Row
from ..runs.scores import (
    NO_CHECKPOINT,
    at_checkpoint,
    grouped,
    is_seedless,
    score_of,
)
from .differences import Side, difference
from .left_out import NO_OPTIMUM, REPEATED, left_out_sentences, name_tasks, repeated_tasks
from .ranking import source_of, with_equal_seeds

# An agent that either gets stuck or does not has two seeds alike too often for them to be trusted.
LEAST_SEEDS = 3
_ROUNDING = 1e-9  # a smaller difference between exact scores is floating-point error
LEAST_SHOWN = 5e-5  # a smaller difference prints as 0.0000
_MOST_NAMED = 3  # of the tasks that go against a verdict. `by_task` has them all.
# The runs of two agents on one task.
_Pair = tuple[list[Row], list[Row]]


@dataclass(frozen=True)
class Comparison:
    """How much better one agent is than another, as `Leaderboard.compare` returns it.

    Printing it gives its `sentence`.

    Attributes:
        agent: The first agent's name.
        baseline: The second agent's name.
        unit: `score`, or `return` if no task's optimum is known.
        difference: The first agent's interquartile mean score minus the second's, on all tasks but
            those in `left_out`. Returns are compared by their means. None if either has a failed or
            missing run on any task.
        interval: The 95% interval of `difference` over other seeds and episodes, as `(low, high)`.
            None if an agent that depends on the seed has only one.
        distinct: Whether the runs tell the agents apart. The interval must exclude 0, and an agent
            that depends on the seed needs at least three.
        estimated: Whether any of the numbers comes from sampled episodes.
        sentence: The conclusion, in words. It says so if the plain mean or a task points the other
            way, and it names the tasks that were left out.
        by_task: A dict from each task's name to the comparison of the mean scores on that task.
        left_out: The tasks that `difference` does not cover: those that an agent cannot play or
            neither ran, those with no score where others have one, and repeats of a game.
        checkpoint: The number of steps at which the agents are compared, or None for the end.
    """

    agent: str
    baseline: str
    unit: str = "score"
    difference: float | None = None
    interval: tuple[float, float] | None = None
    distinct: bool = False
    estimated: bool = False
    sentence: str = field(default="", repr=False)
    by_task: dict[str, "Comparison"] = field(default_factory=dict, repr=False)
    left_out: tuple[str, ...] = field(default=(), repr=False)
    checkpoint: int | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return self.sentence


def compare_runs(
    rows: Sequence[Row], agent: str, baseline: str, checkpoint: int | None = None
) -> Comparison:
    """Compare two agents on the tasks of these rows."""
    if not rows:
        raise ValueError("this leaderboard has no such group of tasks")
    if checkpoint is not None:
        rows = [at_checkpoint(row, checkpoint) for row in rows]
    blank = Comparison(agent, baseline, checkpoint=checkpoint)
    pairs, left_out = _pairs(rows, agent, baseline)
    by_task = {}
    for task, pair in pairs.items():
        if obstacle := _obstacle(blank, {task: pair}, rows):
            by_task[task] = _refused(blank, obstacle)
        else:
            by_task[task] = _compare(blank, [pair], by_mean=True)

    if obstacle := _obstacle(blank, pairs, rows):
        overall = _refused(blank, obstacle)
    else:
        # Scores and returns have different units, and a score says more.
        has_scores = any(comparison.unit == "score" for comparison in by_task.values())
        repeated = repeated_tasks([row for row in rows if row["task"] in pairs])
        for task, comparison in by_task.items():
            if task in repeated:
                left_out[task] = REPEATED
            elif has_scores and comparison.unit == "return":
                left_out[task] = NO_OPTIMUM
        counted = {task: pair for task, pair in pairs.items() if task not in left_out}
        overall = _overall(blank, counted, by_task)

    sentences = [overall.sentence, *left_out_sentences(left_out, rows)]
    if checkpoint is not None:
        sentences.insert(0, f"At {checkpoint:,} steps:")
    return replace(overall, sentence=" ".join(sentences), by_task=by_task, left_out=tuple(left_out))


def _pairs(
    rows: Sequence[Row], agent: str, baseline: str
) -> tuple[dict[str, _Pair], dict[str, str]]:
    """Both agents' runs on each task that applies to both, and why each other task is left out."""
    pairs, left_out = {}, {}
    for task, runs in grouped(rows, "task").items():
        by_agent = grouped(runs, "agent")
        ours, theirs = by_agent.get(agent, []), by_agent.get(baseline, [])
        by_status = grouped(ours + theirs, "status")
        if not by_status:
            left_out[task] = "that neither agent ran"
        elif NOT_APPLICABLE in by_status and "failed" not in by_status:
            unable = " and ".join(grouped(by_status[NOT_APPLICABLE], "agent"))
            left_out[task] = f"that {unable} cannot play"
        else:
            pairs[task] = ours, theirs
    return pairs, left_out


def _obstacle(blank: Comparison, pairs: dict[str, _Pair], rows: Sequence[Row]) -> str | None:
    """Why these runs cannot be compared. To compare the rest would favour the agent that failed."""
    if not pairs:
        return "no task applies to both"
    tasks_by_problem: dict[str, list[str]] = {}
    for task, pair in pairs.items():
        for problem in _problems(blank, pair):
            tasks_by_problem.setdefault(problem, []).append(task)
    clauses = [f"{what} {name_tasks(tasks, rows)}" for what, tasks in tasks_by_problem.items()]
    return ", and ".join(clauses) or None


def _problems(blank: Comparison, pair: _Pair) -> list[str]:
    """What is wrong with one task's runs, in words that the task's name completes."""
    problems = []
    for name, runs in zip((blank.agent, blank.baseline), pair, strict=True):
        statuses = {row["status"] for row in runs}
        if not runs:
            problems.append(f"{name} has no run on")
        elif "failed" in statuses:
            problems.append(f"{name} failed on")
        elif NO_CHECKPOINT in statuses:
            problems.append(f"{name} was not scored at this checkpoint on")
    ours, theirs = pair
    if not problems and len({score_of(row) is None for row in ours + theirs}) > 1:
        problems.append("only some runs have a score on")
    return problems


def _refused(blank: Comparison, reason: str) -> Comparison:
    sentence = f"{blank.agent} and {blank.baseline} cannot be compared, because {reason}."
    return replace(blank, sentence=sentence)


def _compare(blank: Comparison, pairs: list[_Pair], by_mean: bool) -> Comparison:
    """The difference on these tasks, and the sentence that states it."""
    rows = []
    for ours, theirs in pairs:
        rows += ours + theirs
    estimated = any(row["status"] == "estimate" for row in rows)
    first, second = _sides(pairs, estimated)
    centre, interval = difference(first, second, by_mean)
    seeds = min((side.seeds for side in (first, second) if not side.is_seedless), default=None)
    excludes_zero = interval is not None and max(interval[0], -interval[1]) > _ROUNDING
    comparison = replace(
        blank,
        unit="score" if score_of(rows[0]) else "return",
        difference=centre,
        interval=interval,
        distinct=excludes_zero and (seeds is None or seeds >= LEAST_SEEDS),
        estimated=estimated,
    )
    statistic = "mean" if by_mean or comparison.unit == "return" else "interquartile mean"
    return replace(comparison, sentence=_verdict(comparison, statistic, seeds))


def _overall(
    blank: Comparison, pairs: dict[str, _Pair], by_task: dict[str, Comparison]
) -> Comparison:
    """The comparison on all these tasks, with whatever qualifies its verdict."""
    overall = _compare(blank, list(pairs.values()), by_mean=False)
    by_mean = _compare(blank, list(pairs.values()), by_mean=True)
    sentences = [overall.sentence]
    if _direction(by_mean) != _direction(overall) or by_mean.distinct != overall.distinct:
        sentences.append(f"The plain mean tells another story: its difference is {_size(by_mean)}.")
    if len(pairs) > 1:
        sentences += _contrary_tasks(overall, {task: by_task[task] for task in pairs})
    ours, theirs = next(iter(pairs.values()))
    sentences += _caveats(ours, theirs)
    return replace(overall, sentence=" ".join(sentences))


def _direction(comparison: Comparison) -> int:
    centre = comparison.difference or 0.0
    if abs(centre) < LEAST_SHOWN:
        return 0
    return 1 if centre > 0 else -1


def _sides(pairs: list[_Pair], estimated: bool) -> tuple[Side, Side]:
    """Each agent on as many seeds as it has on every task.

    Estimates are paired seed by seed, as they share their episodes. Exact scores share nothing.
    """
    first = with_equal_seeds([ours for ours, _ in pairs])
    second = with_equal_seeds([theirs for _, theirs in pairs])
    if estimated and _seeds(first) == _seeds(second):
        shared = [ours[0]["trained_on"] or source_of(theirs[0]) for ours, theirs in pairs]
        return Side(first, shared), Side(second, shared)
    return (
        Side(first, [("first", source_of(runs[0])) for runs in first]),
        Side(second, [("second", source_of(runs[0])) for runs in second]),
    )


def _seeds(table: list[list[Row]]) -> list[int]:
    return [row["seed"] for row in chain.from_iterable(table)]


def _verdict(comparison: Comparison, statistic: str, seeds: int | None) -> str:
    """`seeds` is the fewest that an agent has which depends on them, or None if neither does."""
    agent, baseline, centre = comparison.agent, comparison.baseline, comparison.difference or 0.0
    names, metric = f"{agent} and {baseline}", f"{statistic} {comparison.unit}"
    if seeds is None and not comparison.estimated:
        if not comparison.distinct:
            return f"{names} have the same {metric}."
        amount = f"{abs(centre):.4f}" if abs(centre) >= LEAST_SHOWN else f"{abs(centre):.1g}"
        side = "higher" if centre > 0 else "lower"
        return f"The {metric} of {agent} is {amount} {side} than that of {baseline}."

    finding = f"the difference in {metric} is {_size(comparison)}"
    if seeds is not None and seeds < LEAST_SEEDS:
        few = "One seed is" if seeds == 1 else "Two seeds are"
        return f"{few} too few to tell {names} apart, so run {LEAST_SEEDS} or more: {finding}."
    evidence = "episodes" if seeds is None else f"{seeds} seeds"
    if not comparison.distinct:
        return f"These {evidence} do not tell {names} apart: {finding}."
    if comparison.unit == "return" and comparison.interval and centre < 0:
        # No policy earns more than the optimum, so the baseline's lead is a lower bound on regret.
        finding += f", so its regret is at least {-comparison.interval[1]:.{_places(comparison)}f}"
    side = "better" if centre > 0 else "worse"
    return f"These {evidence} show that {agent} is {side} than {baseline}: {finding}."


def _size(comparison: Comparison) -> str:
    """The difference, with its interval unless nothing could move it."""
    style = f"+z.{_places(comparison)}f"
    text = f"{comparison.difference:{style}}"
    if comparison.estimated:
        text = f"about {text}"
    if comparison.interval:
        low, high = comparison.interval
        if low < high or comparison.estimated:
            text += f" (95% interval {low:{style}} to {high:{style}})"
    return text


def _places(comparison: Comparison) -> int:
    if comparison.unit == "score":
        return 4
    low, high = comparison.interval or (0.0, 0.0)
    return decimals(high - low or abs(comparison.difference or 0.0) / 10)


def _contrary_tasks(overall: Comparison, by_task: dict[str, Comparison]) -> list[str]:
    """Sentences on the tasks that have a verdict other than the overall one."""
    sentences = []
    for direction, side in (1, "better"), (-1, "worse"):
        if overall.distinct and (overall.difference or 0.0) * direction > 0:
            continue
        tasks = []
        for task, comparison in by_task.items():
            if comparison.distinct and _direction(comparison) == direction:
                tasks.append(task)
        if tasks:
            named = "; ".join(tasks[:_MOST_NAMED])
            if len(tasks) > _MOST_NAMED:
                named += f"; and {len(tasks) - _MOST_NAMED} more"
            share = f"{len(tasks)} of the {len(by_task)} tasks"
            sentences.append(f"Task by task, {overall.agent} is {side} on {share}: {named}.")
    return sentences


def _caveats(our_runs: list[Row], their_runs: list[Row]) -> list[str]:
    """What the kind of the two policies means for the verdict."""
    ours, theirs = our_runs[0], their_runs[0]
    sentences = []
    if is_seedless(our_runs) and is_seedless(their_runs):
        sentences.append(
            "This compares two fixed policies, and says nothing about training with other seeds."
        )
    else:
        for row in ours, theirs:
            if row["taught_by"] and is_seedless([row]):
                sentences.append(
                    f"{row['agent']} is one fixed policy, so the interval does not allow for the "
                    "seed that trained it."
                )
    can_switch = ours["other_play"] and theirs["other_play"]
    if can_switch and ours["deterministic"] != theirs["deterministic"]:
        best, sampling = (ours, theirs) if ours["deterministic"] else (theirs, ours)
        sentences.append(
            f"But {best['agent']} takes its best action and {sampling['agent']} samples: "
            "see --play."
        )
    return sentences


def decimals(margin: float) -> int:
    """The decimal places that show two digits of a margin."""
    return min(12, max(0, 1 - math.floor(math.log10(margin)))) if margin > 0 else 4
