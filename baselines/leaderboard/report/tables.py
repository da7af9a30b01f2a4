"""The tables of a leaderboard, apart from whether a terminal, Markdown or a page shows them."""

from dataclasses import dataclass
from statistics import fmean

from ..results import Results, Row

BLANK = "–"


@dataclass(frozen=True)
class Cell:
    """`number` is what the cell sorts by. Without one it is text."""

    text: str
    number: float | None = None


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[Cell]]
    caption: str = ""

    def is_numeric(self, column: int) -> bool:
        return any(row[column].number is not None for row in self.rows)


def printable(name: object) -> str:
    """A user's text on one line, with no control character for a terminal to obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(name))


def _text(name: object) -> Cell:
    return Cell(BLANK if name is None else printable(name))


def _number(value: float | None, style: str = ".4f") -> Cell:
    return Cell(BLANK) if value is None else Cell(format(value, style), value)


def _interval(ends: list[float] | None, style: str = ".4f") -> Cell:
    if ends is None:
        return Cell(BLANK)
    return Cell(f"{ends[0]:{style}} to {ends[1]:{style}}", ends[0])


def _knows(row: Row) -> Cell:
    taught = f", taught by {row['taught_by']}" if row["taught_by"] else ""
    return _text(row["knows"] and row["knows"] + taught)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def headline(board: Results) -> str:
    """What was run."""
    suite = board.suite
    name = printable(suite["name"]) + (f", version {suite['version']}" if suite["version"] else "")
    rules = " and ".join(dict.fromkeys(task["acceptance"] for task in board.tasks))
    return (
        f"Suite {name}: {_count(len(board.tasks), 'task')}, {_count(suite['seeds'], 'seed')}, "
        f"a budget of {_count(suite['budget'], 'step')}, {rules} acceptance"
    )


def ranking(board: Results) -> Table:
    """The agents, best first."""
    summaries = board.ranking()
    header = ["Agent", "Knows", "Score", "95% interval", "Gap closed", "Worst regret"]
    header += ["Optimal actions"]
    rows = [
        [
            _text(one["agent"]),
            _knows(one),
            _number(one["score"]),
            _interval(one["interval"] if len(set(one["interval"] or ())) > 1 else None),
            _number(one["gap_closed"], ".0%"),
            _number(one["worst_regret"], ".3g"),
            _number(one["optimal_share"], ".1%"),
        ]
        for one in summaries
    ]
    caption = (
        "Score is the mean value over the optimum's, exact for each run. It and the share of "
        "greedy's gap closed are interquartile means over tasks and seeds."
    )
    if board.suite["seeds"] > 1:
        caption += " The interval is a stratified bootstrap over seeds, where they differ."
    else:
        del header[3]
        rows = [row[:3] + row[4:] for row in rows]
    if any(one["score"] is None for one in summaries):
        caption += " An agent needs an exact score on every task to be ranked."
    return Table("Ranking", header, rows, caption)


def scores(board: Results) -> Table:
    """Each agent's mean exact score on each task."""
    agents = [one["agent"] for one in board.ranking()]

    def cell(task: str, agent: str) -> Cell:
        rows = board.rows(task=task, agent=agent)
        if others := {row["status"] for row in rows} - {"exact"}:
            return Cell(max(others))
        return _number(fmean(row["score"] for row in rows) if rows else None)

    names = [task["name"] for task in board.tasks if board.rows(task=task["name"], status="exact")]
    rows = [[_text(name), *(cell(name, agent) for agent in agents)] for name in names]
    caption = "Means over seeds." if board.suite["seeds"] > 1 else ""
    return Table("Exact scores", ["Task", *map(printable, agents)], rows, caption)


def optima(board: Results) -> Table:
    """The known answer of each task."""
    rows = [
        [
            _text(task["name"]),
            _number(task["n_spins"], "d"),
            _number(task["temperature"], "g"),
            _number(task["gamma"], ".16g"),
            _number(exact[0]["ground_energy"], ".12g"),
            _number(exact[0]["optimal_value"], ".12g"),
        ]
        for task in board.tasks
        if (exact := board.rows(task=task["name"], status="exact"))
    ]
    faulty = any(task["noise"] or task["hidden"] for task in board.tasks)
    caption = "Where spins are misread or hidden, the optimum is only an upper bound." * faulty
    header = ["Task", "Spins", "T", "Gamma", "Ground energy", "Optimal value"]
    return Table("Optima", header, rows, caption)


def estimates(board: Results) -> Table:
    """The runs that were simulated, which have no score."""

    def about(centre: float | None, ends: list[float] | None) -> Cell:
        if centre is None or ends is None:
            return Cell(BLANK)
        if ends[0] == ends[1]:
            return _number(centre, ".4g")
        return Cell(f"~{centre:.4g} ({_interval(ends, '.4g').text})", centre)

    rows = [
        [
            *(_text(row["task"]), _text(row["agent"]), _knows(row), _number(row["seed"], "d")),
            about(row["estimate"], row["interval"]),
            about(row["greedy_ratio"], row["greedy_ratio_interval"]),
            _number(row["best_energy"], ".8g"),
            _number(row["horizon"], ",d"),
        ]
        for row in board.rows(status="estimate")
    ]
    header = ["Task", "Agent", "Knows", "Seed", "Return", "Over greedy", "Best energy", "Horizon"]
    caption = "Simulated, with 95% intervals. The ratio's range divides one interval by the other."
    return Table("Estimates", header, rows, caption)


def failures(board: Results) -> Table:
    """The runs that failed, and why."""
    rows = [
        [_text(row["task"]), _text(row["agent"]), _number(row["seed"], "d"), _text(row["error"])]
        for row in board.rows(status="failed")
    ]
    return Table("Failed", ["Task", "Agent", "Seed", "Reason"], rows)


def all_tables(board: Results) -> list[Table]:
    """Those that have any rows."""
    tables = (make(board) for make in (ranking, scores, optima, estimates, failures))
    return [table for table in tables if table.rows]


def losses(board: Results, agent: str) -> Table:
    """An agent's worst states on each task, from the seed whose worst state loses most."""

    def move(action: int, change: float, n_spins: int, chance: float = 1.0) -> Cell:
        text = "wait" if action == n_spins else f"flip {action}, ΔE {change:+.3g}"
        return Cell(text + (f" ({chance:.0%} likely)" if chance < 1 else ""))

    rows = []
    for task in board.tasks:
        if runs := board.rows(agent=agent, task=task["name"], status="exact"):
            run, n = max(runs, key=lambda row: row["worst_regret"]), task["n_spins"]
            rows += [
                [
                    *(_text(task["name"]), _number(run["seed"], "d"), Cell(state["spins"])),
                    _number(state["regret"], ".3g"),
                    move(state["action"], state["change"], n, state["chance"]),
                    move(state["optimal_action"], state["optimal_change"], n),
                ]
                for state in run["worst_states"]
            ]
    header = ["Task", "Seed", "State", "Regret", "Its move", "Optimal move"]
    return Table(printable(agent), header, rows)
