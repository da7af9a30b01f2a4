"""The tables with a line for each agent."""

from collections import Counter

from ..ranking import Standing, regret_by_cause, standings
from ..results import Results
from ..scores import grouped
from . import cells
from .cells import Cell, Table, printable, table_of

_SCORE = (
    "A score is the agent's expected return divided by the optimal expected return. Figures are "
    "interquartile means over tasks and seeds. Knows is what the agent may use: only its own steps "
    "(samples), the game's rules (model), or the solution too (oracle)."
)
_BOTH = (
    "An agent can play in two ways: always take its best action, or sample from its action "
    "probabilities. Score is for the way that the agent chose. Headroom is 1 minus the score of "
    "the better way."
)
_HEADROOM = "Headroom is 1 minus the score."
_BOOTSTRAP = "Where an agent's seeds differ, its interval is a stratified bootstrap over them."
_SAMPLED = (
    "A figure with a tilde is estimated from sampled episodes. Its interval has a confidence of at "
    "least 95%. It allows for that sampling noise and, with several seeds, for their spread."
)
_LEAST_REGRET = 5e-5  # any less prints as 0.00%


def rankings(board: Results) -> list[Table]:
    """Exact scores apart from estimates, and agents that assume something apart from the rest."""
    tables: list[Table] = []
    for estimated in False, True:
        everyone = standings(board.results, estimated)
        for assumes in False, True:
            if some := [one for one in everyone if bool(one.declared("assumes")) == assumes]:
                is_first = not any(one.key.startswith("estimated") == estimated for one in tables)
                tables.append(_ranking(some, everyone, estimated, is_first))
    return tables


def _ranking(some: list[Standing], everyone: list[Standing], estimated: bool, first: bool) -> Table:
    has_both = any(one.score("probabilities") for one in some)
    seeds_differ = len({one.seeds for one in everyone} - {None}) > 1
    all_ranked, lines = all(one.counted for one in some), []
    for one in some:
        better, tasks = one.score("better"), Cell(f"{one.finished} of {one.tasks}", one.finished)
        lines.append(
            {
                "Agent": cells.text(one.agent + " *" * bool(one.remarks)),
                "Knows": cells.knowledge(one.declared("knows"), one.declared("taught_by")),
                "Score": cells.score(one.score()),
                "95% interval": cells.span(None if estimated else one.summary()["interval"]),
                "Best action": cells.score(one.score("best_action") if has_both else None),
                "Probabilities": cells.score(one.score("probabilities")),
                "Headroom": cells.score(better and better.regret, ".2%"),
                "Tasks": cells.text(None) if all_ranked else tasks,
                "Seeds": cells.number(one.seeds if seeds_differ else None, "d"),
            }
        )
    caption = [_SCORE] * first + [_BOTH if has_both else _HEADROOM * first]
    if estimated:
        caption.append(_SAMPLED)
    elif any(line["95% interval"].number is not None for line in lines):
        caption.append(_BOOTSTRAP)
    if any(map(_has_one_way, some)):
        caption.append("Some runs were scored in only one way, which may overstate the headroom.")
    if not all_ranked:
        needed = "a score" if estimated else "an exact score"
        caption.append(f"An agent needs {needed} in every run of every task to be ranked.")
    if any(map(_has_uncounted_seeds, some)):
        caption.append("Each agent is ranked on as many seeds as it has on every task.")
    if any(one.remarks for one in some):
        caption.append("An asterisk marks an agent that has an entry under Remarks.")
    key, title = ("estimated-ranking", "Estimated ranking") if estimated else ("ranking", "Ranking")
    if some[0].declared("assumes"):
        key, title = f"{key}-assuming", f"{title} of agents with assumptions"
        caption += [printable(f"{one.agent} assumes: {one.declared('assumes')}.") for one in some]
    return table_of(key, title, lines, " ".join(filter(None, caption)))


def _has_one_way(one: Standing) -> bool:
    return any(
        row["status"] == "exact" and row.get("score_best_action") is None for row in one.runs
    )


def _has_uncounted_seeds(one: Standing) -> bool:
    runs = grouped(one.runs, "task")
    return any(len(runs[task[0]["task"]]) > len(task) for task in one.counted)


def remarks(board: Results) -> Table:
    """What a reader must know before trusting an agent's figures."""
    lines = [
        {
            "Agent": cells.text(agent),
            "Runs": Cell(f"{times} of {len(runs)}", times),
            "Remark": cells.text(remark),
        }
        for agent, runs in grouped(board.results, "agent").items()
        for remark, times in Counter(r for row in runs for r in row.get("remarks") or ()).items()
    ]
    return table_of("remarks", "Remarks", lines)


def details(board: Results) -> Table:
    """The other figures of the agents that have exact scores."""
    ranked = [(one, one.summary()) for one in standings(board.results) if one.counted]
    lines = [
        {
            "Agent": cells.text(one.agent),
            "Gap closed": cells.number(summary["gap_closed"], ".0%"),
            "Worst regret": cells.number(summary["worst_regret"], ".3g"),
            "Optimal actions": cells.number(summary["optimal_share"], ".1%"),
            "Steps": cells.number(max(row["steps"] for task in one.counted for row in task), ",d"),
        }
        for one, summary in ranked
    ]
    caption = (
        "These figures are for the same policy as each agent's Score. Regret is the optimal "
        "expected return minus the agent's. Gap closed is the share of greedy's regret that the "
        "agent avoids. Worst regret is its largest from any start in any run. Optimal actions is "
        "how often its action is optimal, over all states. Steps is the most environment steps "
        "that any of its runs took."
    )
    return table_of("details", "Details", lines, caption)


def agents_causes(board: Results) -> dict[str, tuple[dict[str, float], int]]:
    """`regret_by_cause` of each agent that has some regret, with the same causes for all."""
    found = {one.agent: regret_by_cause(one.runs) for one in standings(board.results)}
    names = dict.fromkeys(cause for shares, _ in found.values() for cause in shares)
    return {
        agent: ({cause: shares.get(cause, 0.0) for cause in names}, tasks)
        for agent, (shares, tasks) in found.items()
        if sum(shares.values()) >= _LEAST_REGRET
    }


def causes(board: Results) -> Table:
    """How each agent's regret divides among its causes."""
    found, rows = agents_causes(board), []
    for agent, (shares, tasks) in found.items():
        total = sum(shares.values())
        parts = [cells.number(share / total, ".0%") for share in shares.values()]
        rows.append(
            [cells.text(agent), cells.number(tasks, "d"), cells.number(total, ".2%"), *parts]
        )
    names = dict.fromkeys(cause for shares, _ in found.values() for cause in shares)
    header = [
        "Agent",
        "Tasks",
        "Regret",
        *(printable(name[:1].upper() + name[1:]) for name in names),
    ]
    caption = (
        "Regret here is 1 minus the agent's score, as a mean over the tasks where it can be split "
        "into causes. Each cause is given as a share of that regret. Not resting means flipping "
        "where it is best to wait, and a climb is a flip with a negative reward."
    )
    return Table("causes", "Regret by cause", header, rows, caption)
