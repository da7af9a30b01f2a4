import numpy as np
import pytest
from plain import all_spins, energies
from scipy import stats

import kobold_gym as kg
from kobold_gym.streams import Stream

# A released name builds the same model for ever. These digests must never be edited.
PINNED = {
    "chain:12": "c72fe53461c48d60",
    "lattice:3x4": "b9e4463c218f5f9e",
    "lattice:3x4,periodic=true": "8156d10cd451056c",
    "curie-weiss:12": "0fe77ddbb5273b36",
    "spin-glass:12,seed=0": "32c91a4e69563070",
    "single-spin:1,field=0.5": "fd8074ff42cbb5d8",
    "gaussian-glass:18,seed=1": "e23bdc757b45480c",
    "edwards-anderson:4x5,seed=1": "c08a7ec91b75738f",
    "edwards-anderson:2x3x3,seed=1": "64680dd7e40b3b99",
    "random-field:4x5,seed=1": "952a464195dd3068",
    "max-cut:20,seed=1": "2327b28eef4c5d4e",
    "max-cut:12,degree=8": "dd53d2e3548d0e0a",
    "wishart:18,seed=1": "a07bf22aa9ef2ba0",
    "block-glass:4x32,seed=1": "8ecb066077671d39",
    "hopfield:40,seed=1": "4f8c1393070b65a8",
    "hopfield:20,patterns=5": "07159aa8fb051437",
}


def matrix(name):
    return kg.make_model(name).coupling_matrix().toarray()


@pytest.mark.parametrize("name", PINNED)
def test_a_named_model_never_changes(name):
    assert kg.make_model(name).fingerprint[:16] == PINNED[name]


@pytest.mark.parametrize(("n", "seed"), [(12, 0), (7, 3), (2, 9)])
def test_the_glass_is_numpys_choice_of_signs(n, seed):
    signs = np.random.default_rng(seed).choice([-1, 1], (n, n))
    assert np.array_equal(
        np.triu(matrix(f"spin-glass:{n},seed={seed}")), np.triu(signs, 1) / n**0.5
    )


def test_the_grid_is_numbered_row_by_row_and_only_long_sides_wrap():
    assert np.flatnonzero(matrix("lattice:3x4")[5]).tolist() == [1, 4, 6, 9]
    assert np.flatnonzero(matrix("lattice:3x4,periodic=true")[0]).tolist() == [1, 3, 4, 8]
    assert matrix("lattice:2x3,periodic=true")[0].tolist() == [0, -0.5, -0.5, -0.5, 0, 0]
    assert kg.make_model("lattice:1x5") == kg.make_model("chain:5")


def test_a_field_adds_to_any_family():
    for name in ("chain:4", "curie-weiss:4", "random-field:2x2"):
        extra = energies(kg.make_model(f"{name},field=0.25")) - energies(kg.make_model(name))
        assert extra == pytest.approx(0.25 * all_spins(4).sum(axis=1))


@pytest.mark.parametrize("degree", [1, 3, 5, 8, 9])
def test_max_cut_is_a_regular_graph_whose_energy_is_minus_the_cut(degree):
    name = f"max-cut:10,degree={degree},seed=4"
    assert (np.count_nonzero(matrix(name), axis=1) == degree).all()
    i, j, _ = kg.make_model(name).pairs()
    cuts = (all_spins(10)[:, i] != all_spins(10)[:, j]).sum(axis=1)
    assert energies(kg.make_model(name)) == pytest.approx(-cuts)


@pytest.mark.parametrize("seed", range(5))
def test_the_planted_state_of_a_wishart_model_is_its_ground_state(seed):
    model = kg.make_model(f"wishart:10,seed={seed}")
    assert model.energy(Stream(seed).signs(10)) == pytest.approx(energies(model).min())


def test_a_block_glass_hides_classes_with_the_stated_couplings_and_fields():
    model = kg.make_model("block-glass:60x3,seed=2")
    sizes, firsts, classes = np.unique(abs(model.fields), return_index=True, return_inverse=True)
    assert np.bincount(classes).tolist() == [3] * 60
    assert (classes[::3] != classes[1::3]).any()
    signs = np.sign(model.fields)
    couplings = np.outer(signs, signs) * matrix(model.name) * 180 / 60**0.5
    blocks = couplings[np.ix_(firsts, firsts)] - 2 * np.eye(60)
    assert couplings - 2 * np.eye(180) == pytest.approx(blocks[np.ix_(classes, classes)])
    assert stats.kstest(blocks[np.triu_indices(60, 1)], "norm").pvalue > 0.01
    assert stats.kstest(sizes / 0.2, "halfnorm").pvalue > 0.01


def test_hopfield_couplings_are_hebbs_rule():
    patterns = Stream(3).signs(18).reshape(2, 9)
    hebb = sum(np.outer(pattern, pattern) for pattern in patterns) - 2 * np.eye(9)
    assert matrix("hopfield:9,patterns=2,seed=3") == pytest.approx(-hebb / 9)


def test_gaussian_couplings_are_normal():
    strengths = kg.make_model("gaussian-glass:100").pairs()[2]
    assert stats.kstest(strengths * 10, "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("chian:12", "unknown model family"),
        ("chain", "positive size"),
        ("chain:0", "positive size"),
        ("lattice:12", "lattice:3x4"),
        ("chain:4,seed=1", "no option 'seed'"),
        ("spin-glass:4,seed=-1", "whole number"),
        ("spin-glass:4,seed=1,seed=2", "twice"),
        ("chain:4,field=nan", "finite"),
        ("chain:4,periodic=yes", "true or false"),
        ("single-spin:2", "one spin"),
        ("max-cut:7", "even"),
        ("block-glass:2x3x4", "classes x spins"),
        ("hopfield:9,patterns=0", "one pattern"),
        ("chain:1000000000", "at most"),
        ("spin-glass:1000000", "memory"),
    ],
)
def test_a_bad_name_is_refused_with_its_cause(name, cause):
    with pytest.raises(ValueError, match=cause):
        kg.make_model(name)
