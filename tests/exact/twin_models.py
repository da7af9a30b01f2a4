"""Ising models with twins, their spins in scrambled order and with scrambled signs."""

import numpy as np
from hypothesis import strategies as st

import kobold_gym as kg


def block_model(sizes, couplings, fields, seed):
    random = np.random.default_rng(seed)
    classes = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    signs = random.choice([-1, 1], len(classes))
    matrix = np.outer(signs, signs) * np.array(couplings)[np.ix_(classes, classes)]
    return kg.IsingModel(np.triu(matrix, 1), signs * np.array(fields)[classes])


def random_twins(sizes, seed, fields, whole):
    """Whole numbers give ties, level moves, uncoupled twins and classes that happen to merge."""
    random, k = np.random.default_rng(seed), len(sizes)
    draw = (lambda size: random.integers(-1, 2, size)) if whole else random.standard_normal
    upper = np.triu(draw((k, k))) / 2
    return block_model(sizes, upper + np.triu(upper, 1).T, draw(k) * fields, seed)


def twin_models(most=11):
    sizes = st.lists(st.integers(1, 5), min_size=1, max_size=6).map(
        lambda sizes: [n for n, total in zip(sizes, np.cumsum(sizes), strict=True) if total <= most]
    )
    return st.builds(random_twins, sizes, st.integers(0, 10**6), st.booleans(), st.booleans())
