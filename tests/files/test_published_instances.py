"""Published files give the optima that were published with them."""

import json

import gymnasium as gym
import numpy as np
import pytest

import kobold_gym as kg


def read(instances, entry, **options):
    return kg.read_problem(instances / entry["file"], entry["format"], **options)


@pytest.fixture
def manifest(instances):
    return {entry["file"]: entry for entry in json.loads((instances / "manifest.json").read_text())}


def lowest_energy(model):
    """Brute force over two halves of the spins, apart from the solver."""
    couplings, half = model.coupling_matrix().toarray(), model.n_spins // 2
    sides = []
    for part in (slice(half), slice(half, None)):
        n = len(model.fields[part])
        s = 1.0 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
        sides.append((s, (s @ couplings[part, part] * s).sum(axis=1) / 2 + s @ model.fields[part]))
    (a, of_a), (b, of_b) = sides
    return (of_a[:, None] + of_b + a @ couplings[:half, half:] @ b.T).min() + model.offset


def test_every_instance_loads_and_small_ones_have_their_ground_energy(instances, manifest):
    assert manifest
    for name, entry in manifest.items():
        problem = read(instances, entry)
        assert (problem.model.n_spins, problem.warnings) == (entry["spins"], ()), name
        if entry["spins"] <= 20:
            assert lowest_energy(problem.model) == pytest.approx(entry["ground_energy"]), name


def test_detection_finds_the_format_or_asks(instances, manifest):
    for name, entry in manifest.items():
        if entry["layout"].startswith(('Header "n m"', 'Header "800')):
            with pytest.raises(kg.ProblemFileError, match="--format"):
                kg.read_problem(instances / name)
        else:
            found = kg.read_problem(instances / name)
            assert (found.format, found.model) == (entry["format"], read(instances, entry).model)


def test_one_problem_published_in_two_formats_is_one_model(instances, manifest):
    qubo = read(instances, manifest["bqpqka_9.qubo"], maximize=True)
    assert qubo.model == read(instances, manifest["gka1b.sparse"]).model
    assert lowest_energy(qubo.model) == -133


@pytest.mark.parametrize("name", ["G1.txt", "G11.txt"])
def test_the_environment_plays_gset_and_its_energy_is_minus_the_cut(instances, name):
    env = gym.make("KoboldIsing-v0", model=kg.read_model(instances / name, "maxcut"))
    env.reset(seed=0)
    for action in range(100):
        spins, *_, info = env.step(action)
    i, j, weights = np.loadtxt(instances / name, skiprows=1, dtype=int).T
    assert info["energy"] == -weights[spins[i - 1] != spins[j - 1]].sum()
