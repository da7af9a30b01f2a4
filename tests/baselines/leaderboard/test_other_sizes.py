"""On a task of another size, a policy plays, declines or crashes."""

import numpy as np
import pytest

import kobold_gym as kg
from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.leaderboard.combine import combine
from kobold_gym.baselines.leaderboard.plan.tasks import Task
from kobold_gym.baselines.leaderboard.runs.fitted import Declared, Fitted
from kobold_gym.baselines.leaderboard.runs.other_sizes import HOW_TO_DECLINE, refusal

pytestmark = pytest.mark.usefixtures("no_drawing")
TRAINED_SIZE = 4


def refusal_of(policy, size, remarks):
    fitted = Fitted(policy, Declared("samples"), 1)
    return refusal(fitted, Task.of(kg.Game(f"chain:{size}")), TRAINED_SIZE, remarks)


def raising(error, above):
    def policy(spins):
        if spins.shape[1] > above:
            raise error
        return np.zeros(len(spins), int)

    return policy


@pytest.mark.parametrize(
    ("policy", "size"),
    [
        (lambda spins: (spins @ np.eye(4, 5)).argmax(axis=1), 9),
        (lambda spins: (spins @ np.eye(4, 5)).argmax(axis=1), 2),
        (lambda spins: np.zeros(16, int)[kg.state_index(spins)], 9),
        (kg.from_q_values(np.zeros((16, 5))), 9),
        (lambda spins: np.full((len(spins), 5), 0.2), 9),
        (lambda spins: np.full(len(spins), 4), 3),
    ],
)
def test_a_policy_of_one_size_does_not_apply_to_another(policy, size):
    assert f"plays 4 spins, and this task has {size}" in refusal_of(policy, size, [])


def test_a_torch_network_of_one_size_does_not_apply_to_another():
    torch = pytest.importorskip("torch")
    assert "plays 4 spins" in refusal_of(kg.from_logits(torch.nn.Linear(4, 5)), 9, [])


def test_a_policy_may_decline_the_sizes_that_it_chooses():
    policy = raising(NotImplementedError("too wide"), above=8)
    assert refusal_of(policy, 8, []) is None
    assert "declines 9 spins (NotImplementedError: too wide" in refusal_of(policy, 9, [])


@pytest.mark.parametrize(
    ("error", "above"),
    [
        (RuntimeError("out of memory"), 4),
        (ValueError("NaN in the logits"), 4),
        (ZeroDivisionError(), 4),
        (IndexError("index 8 is out of bounds for axis 1 with size 8"), 8),
        (RuntimeError("mat1 and mat2 shapes cannot be multiplied"), 8),
    ],
)
def test_a_crash_is_raised(error, above):
    remarks = []
    with pytest.raises(type(error)):
        refusal_of(raising(error, above), 9, remarks)
    assert remarks == [HOW_TO_DECLINE]


def test_a_seed_that_alone_declines_a_task_fails(write):
    class Agent:
        knows = "samples"

        def fit(self, briefing):
            largest = 4 if briefing.seed else 5

            def policy(spins):
                if spins.shape[1] > largest:
                    raise NotImplementedError
                return np.zeros(len(spins), int)

            return policy

    train = 'train = { family = "gaussian-glass:4", models = 1 }'
    suite = write("suite.toml", f'[[groups]]\n{train}\ntasks = ["chain:5"]')
    board = run_leaderboard(suite, [Agent], seeds=2, out="out")
    assert not any("leaves out" in note for note in board.notes)
    for results in (board, combine(["out"])):
        first, second = results.rows(task="chain:5", agent=board.results[0]["agent"])
        assert (first["status"], second["status"]) == ("exact", "failed")
        assert "another seed plays it" in second["error"]
