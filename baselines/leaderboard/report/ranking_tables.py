"""The rankings: over all tasks, and in each group with `train`."""

from collections.abc import Sequence
from dataclasses import replace

from ..runs.scores import grouped
from ..stats.ranking import Standing, standings
from ..stats.results import Results
from . import cells
from .caveats import ranking_caveats
from .cells import Cell, Table, printable, table_of

SCORE = "A score is the agent's expected return divided by the optimal expected return."
IQM = (
    "Agents are ranked by the interquartile mean over tasks and seeds, which ignores the highest "
    "and the lowest quarter of the scores."
)
_KNOWS = (
    "Knows is what the agent may use: only its own steps (samples), the game's rules (model), or "
    "the solution too (oracle)."
)
_BOTH = (
    "Best action and Sampling are the interquartile means if the agent always takes its most "
    "likely action, and if it samples from its action probabilities."
)
_SEEDS = "The 95% interval shows how far other seeds could move the interquartile mean."
_SAMPLED = (
    "A number with a tilde is estimated from sampled episodes. Its 95% interval allows for that "
    "sampling noise and, if there are several seeds, for their spread."
)
PLAYS = {"best": "best action", "sample": "sampling"}


def rankings(board: Results) -> list[Table]:
    """Exact scores apart from estimates, and agents that assume something apart from the rest."""
    tables: list[Table] = []
    for estimated in False, True:
        everyone = standings(board.results, estimated)
        key, title = ("estimated-", "Estimated ranking") if estimated else ("", "Ranking")
        for assumes in False, True:
            some = [entry for entry in everyone if bool(entry.declared("assumes")) == assumes]
            if some:
                caption = _caption(board, some, is_first=not tables)
                table = table_of(f"{key}ranking", title, _lines(some, everyone), caption)
                if assumes:
                    title = f"{title} of agents with assumptions"
                    table = replace(table, key=f"{table.key}-assuming", title=title)
                caveats = ranking_caveats(some, board.results, estimated)
                tables.append(replace(table, conclusions=caveats))
    return tables


def group_rankings(board: Results) -> list[Table]:
    """A ranking for each group with `train`, on all its tasks that have scores."""
    tables = []
    groups = dict.fromkeys(task["group"] for task in board.tasks if task.get("train"))
    for number, group in enumerate(groups, 1):
        rows = board.rows(group=group)
        everyone = standings(rows, None)
        name = next(task["train"]["name"] for task in board.tasks if task["group"] == group)
        question = board.suite["questions"].get(group, "")
        caption = printable(f"{question} Learners were trained on {name}.".strip())
        caption = " ".join([caption, *_assumptions(everyone)])
        title = f"Ranking of the group {printable(group)}"
        table = table_of(f"ranking-{number}", title, _lines(everyone, everyone), caption)
        tables.append(replace(table, conclusions=ranking_caveats(everyone, rows, None)))
    return tables


def _lines(some: Sequence[Standing], everyone: Sequence[Standing]) -> list[dict[str, Cell]]:
    """A line for each of `some` agents, without the columns that would say nothing."""
    any_samples = any(standing.score("probabilities") for standing in some)
    seed_counts = {standing.seeds for standing in everyone} - {None}
    all_ranked = all(standing.counted for standing in some)
    is_mixed = _mixes_selections(everyone)
    table = []
    for standing in some:
        line = {
            "Agent": cells.text(marked_name(standing)),
            "Knows": cells.knowledge(standing.declared("knows"), standing.declared("taught_by")),
            "Interquartile mean": cells.score(standing.score()),
            "95% interval": cells.span(standing.interval),
            "Plain mean": cells.score(standing.mean),
        }
        if is_mixed:
            selections = [PLAYS[selection] for selection in sorted(standing.action_selections)]
            line["Plays"] = cells.text(" or ".join(selections) or None)
        if any_samples:
            line["Best action"] = cells.score(standing.score("best_action"))
            line["Sampling"] = cells.score(standing.score("probabilities"))
        if not all_ranked:
            line["Tasks"] = Cell(f"{standing.finished} of {standing.tasks}", standing.finished)
        if len(seed_counts) > 1:
            line["Seeds"] = cells.number(standing.seeds, "d")
        table.append(line)
    return table


def marked_name(standing: Standing) -> str:
    """The agent's name, with an asterisk if it has remarks."""
    return f"{standing.agent} *" if standing.remarks else standing.agent


def _mixes_selections(everyone: Sequence[Standing]) -> bool:
    selections = set()
    for standing in everyone:
        selections |= standing.action_selections
    return len(selections) > 1


def selection_caption(board: Results, everyone: Sequence[Standing]) -> str:
    """Which action selection the scores are for, where a reader could get that wrong."""
    if play := board.suite.get("play"):
        return f"Each agent that can is ranked by {PLAYS[play]}, whatever it declares."
    if _mixes_selections(everyone):
        return "Some agents are ranked by best action and some by sampling: see --play."
    return ""


def _caption(board: Results, some: list[Standing], is_first: bool) -> str:
    scores = [standing.score() for standing in some]
    sentences = [SCORE, IQM, _KNOWS] if is_first else []
    if any(standing.score("probabilities") for standing in some):
        sentences.append(_BOTH)
    if selection := selection_caption(board, some):
        sentences.append(selection)
    if any(score and score.interval for score in scores):
        sentences.append(_SAMPLED)
    if any(map(_seeds_differ, some)):
        sentences.append(_SEEDS)
    if any(standing.declared("one_selection") for standing in some):
        sentences.append("Some runs were scored only by their best action, or only by sampling.")
    if not all(standing.counted for standing in some):
        sentences.append(
            "An agent is ranked only if it has such a score in every run of every task."
        )
    if any(map(_has_uncounted_seeds, some)):
        sentences.append("Each agent is ranked on as many seeds as it has on every task.")
    if any(standing.remarks for standing in some):
        sentences.append("An asterisk marks an agent that has an entry under Remarks.")
    return " ".join(sentences + _assumptions(some))


def _assumptions(some: Sequence[Standing]) -> list[str]:
    sentences = []
    for standing in some:
        if assumption := standing.declared("assumes"):
            sentences.append(printable(f"{standing.agent} assumes: {assumption}."))
    return sentences


def _seeds_differ(standing: Standing) -> bool:
    return not cells.span(standing.interval).is_blank


def _has_uncounted_seeds(standing: Standing) -> bool:
    runs = grouped(standing.runs, "task")
    return any(len(runs[task[0]["task"]]) > len(task) for task in standing.counted)
