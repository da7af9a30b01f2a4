"""The data of the charts with a row for each agent: its regret, and the causes of that."""

from itertools import cycle

from kobold_gym.plots.canvas import PALETTE
from kobold_gym.plots.charts import AgentMarks, CauseChart, Mark, RegretChart

from ..runs.rows import Row
from ..runs.scores import ACTION_SELECTIONS, Score, grouped, score_of, without_survivors
from ..stats.ranking import Standing, standings
from ..stats.results import Results
from .agent_tables import agents_causes
from .cells import printable
from .ranking_tables import PLAYS, marked_name


def agent_colours(board: Results) -> dict[str, str]:
    """One colour for each agent, the same in every chart."""
    return dict(zip(grouped(board.results, "agent"), cycle(PALETTE)))


def percent_regret(score: Score) -> Score:
    """Regret as a percentage of the optimal return."""
    regret = score.regret
    low, high = regret.ends
    return Score(100 * regret.value, (100 * low, 100 * high) if regret.interval else None)


def regret_chart(board: Results, rows: list[Row], estimated: bool) -> RegretChart | None:
    """Each ranked agent's interquartile mean regret on the tasks of these rows."""
    colours, chart_rows = agent_colours(board), []
    for standing in standings(rows, estimated):
        marks = []
        for selection, kind in ACTION_SELECTIONS.items():
            if score := standing.with_interval(kind):
                marks.append(Mark(PLAYS[selection], *percent_regret(score)))
        if marks:
            chart_rows.append(_chart_row(standing, colours, marks))
    if not chart_rows:
        return None
    return RegretChart(chart_rows, f"{_regret_label(estimated)}\n(interquartile mean)")


def seed_chart(board: Results, task: str) -> RegretChart | None:
    """The regret of each seed on one task, if any agent has several."""
    rows = [row for row in without_survivors(board.rows(task=task)) if score_of(row)]
    if not any(row["seed"] for row in rows):
        return None
    estimated = any(row["status"] == "estimate" for row in rows)
    colours, chart_rows = agent_colours(board), []
    for standing in standings(rows, estimated):
        marks = []
        for selection, kind in ACTION_SELECTIONS.items():
            for score in dict.fromkeys(score_of(row, kind) for row in standing.runs):
                if score:
                    marks.append(Mark(PLAYS[selection], *percent_regret(score)))
        chart_rows.append(_chart_row(standing, colours, marks))
    return RegretChart(chart_rows, _regret_label(estimated))


def _chart_row(standing: Standing, colours: dict[str, str], marks: list[Mark]) -> AgentMarks:
    name = printable(marked_name(standing))
    return AgentMarks(name, colours[standing.agent], marks, bool(standing.declared("assumes")))


def _regret_label(estimated: bool) -> str:
    return "estimated regret, % of optimum" if estimated else "regret, % of optimum"


def cause_chart(board: Results) -> CauseChart | None:
    """How each agent's regret divides among its causes."""
    regrets = {}
    for agent, (shares, _) in agents_causes(board).items():
        regrets[printable(agent)] = {printable(cause): share for cause, share in shares.items()}
    return CauseChart(regrets) if regrets else None
