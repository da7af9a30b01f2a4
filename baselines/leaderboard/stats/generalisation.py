"""How much better a policy plays the Ising models that it trained on than unseen ones."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..runs.rows import Record, Row
from ..runs.scores import Score, grouped
from .differences import Side, difference
from .ranking import Standing, source_of, standings


@dataclass(frozen=True)
class Gap:
    """An agent's score on a group's training models, minus its score on the group's tasks."""

    group: str
    agent: str
    training: Score
    unseen: Score
    gap: float
    interval: tuple[float, float] | None

    def as_dict(self) -> Record:
        scores = {"training": self.training.value, "unseen": self.unseen.value}
        estimated = bool(self.training.interval or self.unseen.interval)
        return vars(self) | scores | {"estimated": estimated}


def generalisation_gaps(rows: Sequence[Row], tasks: Sequence[Record]) -> list[Gap]:
    """The gap of each agent that has all its scores, in each group with `train`."""
    training_groups = {}  # for each training, the group that holds its own Ising models
    trainings = {}  # for each of the suite's groups, the name of its training
    for task in tasks:
        if task.get("training"):
            training_groups[task["train"]["name"]] = task["group"]
        elif task.get("train"):
            trainings[task["group"]] = task["train"]["name"]

    by_group = grouped(rows, "group")
    gaps = []
    for group, name in trainings.items():
        training_rows = by_group.get(training_groups.get(name), [])
        on_training = {standing.agent: standing for standing in standings(training_rows, None)}
        for unseen in standings(by_group.get(group, []), None):
            training = on_training.get(unseen.agent)
            if training is None or training.seeds != unseen.seeds:
                continue
            training_score, unseen_score = training.score(), unseen.score()
            if training_score and unseen_score:
                gap, interval = difference(_side(training), _side(unseen))
                gaps.append(Gap(group, unseen.agent, training_score, unseen_score, gap, interval))
    return gaps


def _side(standing: Standing) -> Side:
    return Side(standing.counted, [source_of(runs[0]) for runs in standing.counted])
