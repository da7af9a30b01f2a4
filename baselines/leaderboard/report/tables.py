"""What every form of the report says, in order."""

from ..results import Results, with_published
from . import agent_tables, task_tables
from .cells import Table, count
from .cells import printable as printable


def headline(board: Results) -> str:
    """What was run."""
    suite = board.suite
    name = printable(suite["name"]) + (f", version {suite['version']}" if suite["version"] else "")
    budget = (
        f"a budget of {count(suite['budget'], 'step')}" if suite["budget"] else "several budgets"
    )
    rules = " and ".join(dict.fromkeys(filter(None, (task["acceptance"] for task in board.tasks))))
    parts = count(len(board.tasks), "task"), count(suite["seeds"], "seed"), budget
    return f"Suite {name}: {', '.join(parts)}" + (f", {rules} acceptance" if rules else "")


def all_tables(board: Results) -> list[Table]:
    """Those that have any rows. Published agents stand beside the run's own."""
    shown = with_published(board)
    makers = (
        *(agent_tables.remarks, agent_tables.details, agent_tables.causes),
        *(task_tables.scores, task_tables.spread, task_tables.estimated_scores),
        *(task_tables.optima, task_tables.estimates, task_tables.failures),
    )
    tables = [*agent_tables.rankings(shown), *(make(shown) for make in makers)]
    return [table for table in tables if table.rows]
