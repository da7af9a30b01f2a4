"""The few tables that the command prints, unless it is asked for `--details`."""

from dataclasses import replace

from ..runs.rows import NOT_APPLICABLE, Row
from ..runs.scores import ACTION_SELECTIONS, grouped, mean_estimate, mean_score, score_of
from ..stats.ranking import Standing, standings
from ..stats.results import Results, tested, with_published
from . import cells, ranking_tables, study_tables, task_tables
from .caveats import ranking_caveats
from .cells import Cell, Table, printable, table_of

# With these limits, a summary takes about one screen.
_MOST_TASKS = 12
_MOST_FAILURES = 3
_ESTIMATES = "~ marks an estimate, and ± the longer side of its 95% interval."


def summary(board: Results) -> list[Table]:
    """The ranking, the scores by task or group, and then whatever has no score."""
    own = {row["agent"] for row in board.results}
    others = [row for row in board.published or () if row["agent"] not in own]
    everything = with_published(replace(board, published=others))
    shown = tested(everything)
    tables = []
    if any(task.get("train") for task in shown.tasks):
        # Each group asks its own question, so the scores by group stand for the ranking.
        tables.append(_scores_after_training(shown))
        tables.append(study_tables.generalisation(everything, only_learners=True))
    else:
        tables += _rankings(shown)
        if len(grouped(shown.tasks, "group")) > 1:
            tables.append(_scores_by("group", shown))
        elif len(shown.tasks) > 1:
            tables.append(_first_rows(_scores_by("task", shown), _MOST_TASKS))
    tables.append(_returns(shown))
    tables.append(_first_rows(task_tables.failures(board), _MOST_FAILURES))
    return [table for table in tables if table.rows]


def _scores_after_training(board: Results) -> Table:
    caveats = []
    for group, rows in grouped(board.results, "group").items():
        # Every agent's caveats in every group would fill the screen, and --details has them.
        learners = {row["agent"] for row in rows if row["trained_on"]}
        ranking = [standing for standing in standings(rows, None) if standing.agent in learners]
        for paragraph in ranking_caveats(ranking, rows, None):
            caveats.append(f"In {printable(group)}: {paragraph}")
    return replace(
        _scores_by("group", board),
        caption=f"{ranking_tables.SCORE} {_ESTIMATES}",
        conclusions=(" ".join(caveats),) if caveats else (),
    )


def _rankings(board: Results) -> list[Table]:
    exact = standings(board.results, estimated=False)
    estimated = standings(board.results, estimated=True)
    if _scored_tasks(board, "exact") == _scored_tasks(board, "estimate"):
        exact = []  # some agents have memory, and the estimated ranking has the others' scores too
    where = f" on {printable(board.tasks[0]['name'])}" if len(board.tasks) == 1 else ""
    tables = []
    if exact:
        tables.append(_ranking(f"Ranking{where}", exact, board.results, estimated=False))
    if estimated:
        tables.append(
            _ranking(f"Estimated ranking{where}", estimated, board.results, estimated=True)
        )
    if not tables:
        return []

    caption = [ranking_tables.SCORE]
    if selection := ranking_tables.selection_caption(board, exact + estimated):
        caption.append(selection)
    if estimated:
        caption.append(_ESTIMATES)
    if any(standing.remarks for standing in exact + estimated):
        caption.append("* --details has remarks on this agent.")
    tables[-1] = replace(tables[-1], caption=" ".join(caption))
    return tables


def _scored_tasks(board: Results, status: str) -> set[str]:
    return {row["task"] for row in board.rows(status=status) if score_of(row)}


def _ranking(title: str, everyone: list[Standing], rows: list[Row], estimated: bool) -> Table:
    # An action selection gets a column if some agent has it, but is ranked by the other one.
    columns = {}
    for selection, kind in ACTION_SELECTIONS.items():
        for standing in everyone:
            if selection not in standing.action_selections and standing.score(kind):
                columns[ranking_tables.PLAYS[selection].capitalize()] = kind
    all_ranked = all(standing.counted for standing in everyone)
    lines = []
    for standing in everyone:
        knows = [standing.declared("knows") or cells.BLANK]
        if standing.declared("taught_by"):
            knows.append("pretrained")
        if standing.declared("assumes"):
            knows.append("assumptions")
        line = {
            "Agent": cells.text(ranking_tables.marked_name(standing)),
            "Knows": cells.text(", ".join(knows)),
            "Interquartile mean": cells.rough(standing.score()),
            "95% interval": cells.span(standing.interval),
        }
        for name, kind in columns.items():
            line[name] = cells.rough(standing.score(kind))
        if not all_ranked:
            line["Tasks"] = Cell(f"{standing.finished} of {standing.tasks}", standing.finished)
        lines.append(line)
    caveats = ranking_caveats(everyone, rows, estimated)
    return replace(table_of("ranking", title, lines), conclusions=caveats)


def _scores_by(key: str, board: Results) -> Table:
    """A line for each task or group that has scores, and a column for each agent."""
    agents = [standing.agent for standing in standings(board.results, None)]
    rows = []
    for name, runs in grouped(board.results, key).items():
        by_agent = {standing.agent: standing for standing in standings(runs, None)}
        if by_agent:
            scores = [_score_cell(by_agent.get(agent), key) for agent in agents]
            rows.append([cells.text(name), *scores])
    statistic = "means over seeds" if key == "task" else "interquartile means"
    return Table(
        key, f"Scores by {key} ({statistic})", [key.title(), *map(printable, agents)], rows
    )


def _score_cell(standing: Standing | None, key: str) -> Cell:
    if standing is None:
        return cells.text(None)
    statuses = {row["status"] for row in standing.runs}
    for status in "failed", NOT_APPLICABLE:
        if status in statuses:
            return Cell(status)
    return cells.rough(mean_score(standing.runs) if key == "task" else standing.score())


def _returns(board: Results) -> Table:
    """Each agent's means over seeds, on the tasks with no known optimum."""
    tasks, lines = {task["name"]: task for task in board.tasks}, []
    for task, runs in grouped(board.results, "task").items():
        for agent, rows in grouped(runs, "agent").items():
            if all(row["status"] == "estimate" and not score_of(row) for row in rows):
                energy = mean_estimate(rows, "final_energy", "final_energy_interval")
                lines.append(
                    {
                        "Task": cells.text(task),
                        "Agent": cells.text(agent),
                        "Return": cells.rough(mean_estimate(rows, "estimate", "interval")),
                        "Final energy": cells.rough(energy),
                    }
                    | task_tables.objective_cells(tasks[task], energy, cells.rough)
                )
    caption = (
        "With no known optimum there is no score. Each figure is a mean over sampled episodes, "
        "and ± gives its 95% interval."
    )
    return table_of("returns", "Estimated returns", lines, caption)


def _first_rows(table: Table, most: int) -> Table:
    if len(table.rows) <= most:
        return table
    caption = f"--details lists {len(table.rows) - most} more."
    return replace(table, rows=table.rows[:most], caption=caption)
