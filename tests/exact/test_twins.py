"""Finding twins, and choosing a method by what is found."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from twin_models import random_twins, twin_models

import kobold_gym as kg
from kobold_gym.couplings import Couplings
from kobold_gym.exact import twins as finding
from kobold_gym.exact.solve import oracle_size
from kobold_gym.exact.twins import find_twins


def twins_by_definition(model):
    matrix, fields, n = model.coupling_matrix().toarray(), model.fields, model.n_spins
    same = np.zeros((n, n), bool)
    for i, j, sign in itertools.product(range(n), range(n), (1, -1)):
        rows_agree = np.delete(matrix[i] == sign * matrix[j], [i, j]).all()
        same[i, j] |= rows_agree and fields[i] == sign * fields[j]
    return same


def assert_rebuilds(model, twins):
    (couplings, fields), classes, signs = twins.terms(model), twins.classes, twins.signs
    matrix = np.outer(signs, signs) * couplings[np.ix_(classes, classes)]
    assert kg.IsingModel(np.triu(matrix, 1), signs * fields[classes], model.offset) == model


@settings(max_examples=200)
@given(twin_models())
def test_the_classes_are_those_of_the_definition_and_rebuild_the_model(model):
    twins = find_twins(model)
    assert np.array_equal(twins.classes[:, None] == twins.classes, twins_by_definition(model))
    assert_rebuilds(model, twins)


def test_one_coupling_for_all_pairs_is_split_by_the_fields():
    model = kg.IsingModel(Couplings.all_pairs(6, -0.3), [1, -1, 0, 1, 0, 1])
    assert find_twins(model).classes.tolist() == [0, 2, 1, 0, 1, 0]
    assert_rebuilds(model, find_twins(model))


@pytest.mark.parametrize("seed", range(4))
def test_spins_that_differ_in_one_bit_are_never_merged(seed):
    model = random_twins([5, 4, 3], seed, fields=True, whole=False)
    matrix, fields = np.triu(model.coupling_matrix().toarray()), model.fields.copy()
    fields[seed] = np.nextafter(fields[seed], np.inf)
    matrix[4, 5 + seed] = np.nextafter(matrix[4, 5 + seed], np.inf)
    near = kg.IsingModel(matrix, fields)
    twins = find_twins(near)
    assert twins.sizes[twins.classes[seed]] == 1
    assert np.array_equal(twins.classes[:, None] == twins.classes, twins_by_definition(near))


@given(twin_models())
def test_a_clash_of_hashes_merges_no_spins(model):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(finding, "_signed_hash", lambda numbers: np.zeros(len(numbers), np.int64))
        twins = find_twins(model)
    assert_rebuilds(model, twins)


@pytest.mark.parametrize(
    ("name", "method", "states", "moves"),
    [
        ("spin-glass:20", "table", 2**20, 21),
        ("block-glass:3x4", "table", 2**12, 13),  # too small to be worth the search
        ("curie-weiss:12", "classes", 13, 3),
        ("block-glass:4x32", "classes", 33**4, 9),
    ],
)
def test_the_size_is_that_of_the_method_that_solve_takes(name, method, states, moves):
    size, optimum = oracle_size(kg.Game(name)), kg.solve(kg.Game(name))._optimum
    assert (size.method, size.states, size.moves) == (optimum.method, states, moves)
    assert size.method == method


@pytest.mark.parametrize("gamma", [0.99, 1.0])
@pytest.mark.parametrize("name", ["block-glass:4x24", "block-glass:12x2", "curie-weiss:200000"])
def test_the_memory_stated_is_enough_and_not_twice_too_much(name, gamma):
    game = kg.Game(name, gamma=gamma)
    kg.solve(kg.Game("curie-weiss:3", gamma=gamma)).action([1, 1, 1])  # compiled first
    tracemalloc.start()
    kg.solve(game, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= oracle_size(game).memory < 2 * peak


def test_a_few_twins_keep_the_table():
    model = random_twins([2, 2] + [1] * 20, 0, fields=True, whole=False)
    assert oracle_size(kg.Game(model)).method == "table"


@pytest.mark.parametrize(
    ("name", "states", "message"),
    [
        ("chain:300000", 2**300_000, r"needs about 10\^90\d\d\d bytes"),
        ("block-glass:8x64", 65**8, r"512 spins .* 8 classes .* needs \d\.\d PiB .* estimate"),
        ("block-glass:70x4", 5**70, r"70 classes .* needs about 10\^51 bytes"),
    ],
    ids=["no twins", "too many counts", "too many classes"],
)
def test_a_hopeless_model_has_a_size_and_is_refused_with_it(name, states, message):
    game = kg.Game(name)
    size = oracle_size(game)
    assert size.states == states
    assert size.memory > states
    assert len(repr(size)) < 100
    with pytest.raises(kg.TooLargeError, match=message):
        kg.solve(game)
