"""Learners in plain torch are seeded, and read in whichever form they come."""

from functools import partial

import numpy as np
import pytest
from plain import python
from tabular import q_learning

import kobold_gym as kg

torch = pytest.importorskip("torch")


class Network(torch.nn.Module):
    def __init__(self, q):
        super().__init__()
        self.q = torch.nn.Linear(16, 2, bias=False)
        self.q.weight.data = torch.tensor(q.T, dtype=torch.float32)

    def pi(self, obs, softmax_dim=0):
        return self.q(obs).softmax(softmax_dim)

    def v(self, obs):
        return self.q(obs).amax(-1, keepdim=True)

    def distribution(self, obs):
        return torch.distributions.Categorical(logits=self.q(obs))

    def train(self):  # a common name for the update, which breaks `eval`
        raise AssertionError("reading a network must not train it")

    def act(self, obs):
        return self.q(torch.from_numpy(obs)).argmax(-1)


@pytest.mark.parametrize(
    "form",
    [
        lambda network: (network.pi, network.v),
        lambda network: (partial(network.pi, softmax_dim=1), lambda obs: network.v(obs)),
        lambda network: (network.distribution, network.q),
        lambda network: (network.act, network.v),
        lambda network: kg.from_q_values(lambda obs: network.q(obs)),
    ],
)
def test_methods_and_functions_get_the_kind_of_batch_that_they_take(form):
    assert kg.check_learner(lambda probe: form(Network(q_learning(probe).source)), steps=6000)


def test_a_torch_learner_in_doubt_is_pointed_to_the_script_check():
    verdict = kg.check_learner(lambda probe: Network(np.zeros((16, 2))).pi, steps=60)
    assert "kobold check SCRIPT.py" in verdict.doubts[0].advice


def test_torch_is_seeded_even_if_train_is_the_first_to_import_it():
    printed = python("""
        import sys, kobold_gym as kg
        draws = []
        def train(probe):
            import random, numpy, torch
            draws.append((torch.rand(1).item(), random.random(), numpy.random.rand()))
            return lambda obs: obs[:, 0]
        kg.check_learner(train, seed=5)
        print(len(draws), len(set(draws)), type(sys.modules["torch"].__loader__).__name__)
        print(any("AfterImport" in type(finder).__name__ for finder in sys.meta_path))
    """)
    assert printed == "2 1 SourceFileLoader\nFalse\n"
