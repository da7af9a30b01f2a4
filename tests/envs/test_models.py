"""A batch draws its models many at once, and each must be the one that its seed names."""

import gymnasium as gym
import numpy as np
import pytest

import kobold_gym as kg
from kobold_gym.envs.models import Models, Streams
from kobold_gym.families import FAMILIES, RandomFamily
from kobold_gym.model import couplings_of
from kobold_gym.streams import Stream

EDGES = [0, 1, 2**31, 2**32 - 1, 2**32, 2**32 + 1, 2**63 - 1]
SEEDS = np.append(EDGES, np.random.default_rng(0).integers(0, 2**63, 17))
# Small glasses often have one coupling for all pairs, and two patterns give couplings of 0.
NAMES = """
    spin-glass:1 spin-glass:3,field=0.1 spin-glass:20 spin-glass:61 gaussian-glass:2
    gaussian-glass:11 edwards-anderson:1x1 edwards-anderson:1x3,periodic=true
    edwards-anderson:3x2x4,periodic=true random-field:3x4,spread=2,field=-0.3,periodic=true
    max-cut:20 max-cut:9,degree=4 max-cut:10,degree=7 max-cut:4 wishart:2 wishart:20
    wishart:7,alpha=0.1 wishart:30,alpha=2 block-glass:3x4 block-glass:1x2 hopfield:9
    hopfield:8,patterns=2 hopfield:2,patterns=2
""".split()  # noqa: SIM905


def test_the_kernels_generator_is_numpys():
    seeds = np.append(SEEDS, np.random.default_rng(1).integers(0, 2**63, 2000))
    streams = Streams(seeds)
    words = np.hstack([streams.words(count) for count in (1, 0, 70)])
    assert np.array_equal(words, [np.random.PCG64(seed).random_raw(71) for seed in seeds.tolist()])


@pytest.mark.parametrize(("n", "degree"), [(2, 1), (5, 2), (9, 4), (14, 6), (300, 3)])
def test_the_kernels_regular_graphs_are_the_streams(n, degree):
    expected = [Stream(seed).regular_graph(n, degree) for seed in range(60)]
    assert np.array_equal(Streams(np.arange(60)).regular_graph(n, degree), expected)


def test_every_random_family_is_among_the_names():
    random = {name for name, builder in FAMILIES.items() if isinstance(builder, RandomFamily)}
    assert random == {name.partition(":")[0] for name in NAMES}


@pytest.mark.parametrize("name", NAMES)
def test_a_drawn_model_is_the_named_one_bit_for_bit(name):
    n, slots = kg.make_model(name).n_spins, np.arange(len(SEEDS))[::-1].copy()
    models = Models(len(SEEDS), n, with_matrices=True)
    models.draw(slots, name, SEEDS // 2)  # nothing of these may be left
    models.draw(slots, name, SEEDS)
    spins = np.random.default_rng(0).choice([-1.0, 1.0], (len(SEEDS), n))
    sums = models.times(slots, spins)
    for row, (slot, seed) in enumerate(zip(slots, SEEDS, strict=True)):
        model = kg.make_model(f"{name},seed={seed}")
        held, (starts, neighbours, strengths) = couplings_of(model), models.lists
        assert np.array_equal(starts[slot], held.listed.indptr)
        assert np.array_equal(neighbours[slot, : held.listed.nnz], held.listed.indices)
        assert np.array_equal(strengths[slot, : held.listed.nnz], held.listed.data)
        assert (models.uniform[slot], models.offsets[slot]) == (held.uniform, model.offset)
        assert models.fields[slot].tobytes() == model.fields.tobytes()
        assert models.tolerances[slot] == pytest.approx(model.level_tolerance, rel=1e-14, abs=0)
        assert np.array_equal(models.matrices[slot], held.single_precision)
        assert np.array_equal(sums[row], held.times(spins[row : row + 1])[0])


def own_family(n, seed=0):
    """Its number of couplings, its offset and its way of holding them all vary with the seed."""
    strengths = Stream(seed).normals(n * n).reshape(n, n) if seed % 3 else np.ones((n, n))
    return kg.IsingModel(np.triu(strengths, 1 + seed % 3), seed % 5, seed % 7)


@pytest.mark.parametrize("noise", [0.0, 0.2])
@pytest.mark.parametrize("family", ["spin-glass:3", "wishart:19", "max-cut:8", "hopfield:6"])
def test_each_episode_plays_the_model_of_its_seed(family, noise, monkeypatch):
    monkeypatch.setitem(FAMILIES, "hopfield", own_family)
    options = {"family": family, "observation": "gains", "noise": noise, "max_episode_steps": 5}
    envs = gym.make_vec("KoboldIsing-v0", 5, **options)
    envs.action_space.seed(0)
    envs.reset(seed=0)
    for step in range(12):
        if step == 2:
            envs.reset(options={"reset_mask": np.arange(5) % 2 == 0})
        seen, _, _, _, info = envs.step(envs.action_space.sample())
        for k, (spins, gains) in enumerate(seen.reshape(5, 2, -1)):
            model = kg.make_model(f"{family},seed={info['model_seed'][k]}")
            assert info["energy"][k] == pytest.approx(model.energy(envs.spins[k]), abs=1e-12)
            assert gains == pytest.approx(-model.energy_changes(spins), rel=1e-6, abs=0)
