"""Named models, such as `lattice:3x4,periodic=true`.

A name is a benchmark: once released, the model that it builds never changes.
"""

import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .couplings import Couplings, require_size
from .model import IsingModel, couplings_of
from .streams import Stream, coarse
from .support.arrays import Array

Shape = tuple[int, ...]


def _grid_bonds(shape: Shape, periodic: bool) -> tuple[Array, Array]:
    """Nearest neighbours on a grid numbered row by row. Only sides of 3 or more wrap."""
    require_size(math.prod(shape), len(shape) * math.prod(shape))
    sites = np.arange(math.prod(shape)).reshape(shape)
    starts, ends = [], []
    for axis, side in enumerate(shape):
        kept = np.arange(side if periodic and side >= 3 else side - 1)
        starts.append(sites.take(kept, axis).ravel())
        ends.append(sites.take((kept + 1) % side, axis).ravel())
    return np.concatenate(starts), np.concatenate(ends)


def _chain(n: int, periodic: bool = False) -> IsingModel:
    return _lattice((n,), periodic)


def _lattice(shape: Shape, periodic: bool = False) -> IsingModel:
    return IsingModel.from_pairs(math.prod(shape), *_grid_bonds(shape, periodic), -0.5)


def _curie_weiss(n: int) -> IsingModel:
    return IsingModel(Couplings.all_pairs(n, -1 / n))


def _single_spin(n: int) -> IsingModel:
    if n != 1:
        raise ValueError(f"single-spin has one spin, not {n}: write single-spin:1,field=0.5")
    return IsingModel([[0.0]])


def _spin_glass(n: int, seed: int = 0) -> IsingModel:
    require_size(n, n * n // 2)
    return IsingModel(np.triu(Stream(seed).signs(n * n).reshape(n, n), 1) / math.sqrt(n))


def _gaussian_glass(n: int, seed: int = 0) -> IsingModel:
    require_size(n, n * n // 2)
    i, j = np.triu_indices(n, 1)
    return IsingModel.from_pairs(n, i, j, Stream(seed).normals(i.size) / math.sqrt(n))


def _edwards_anderson(shape: Shape, seed: int = 0, periodic: bool = False) -> IsingModel:
    i, j = _grid_bonds(shape, periodic)
    return IsingModel.from_pairs(math.prod(shape), i, j, Stream(seed).signs(i.size) / 2)


def _random_field(
    shape: Shape, seed: int = 0, periodic: bool = False, spread: float = 0.5
) -> IsingModel:
    n, bonds = math.prod(shape), _grid_bonds(shape, periodic)
    return IsingModel.from_pairs(n, *bonds, -0.5, fields=spread * Stream(seed).normals(n))


def _max_cut(n: int, seed: int = 0, degree: int = 3) -> IsingModel:
    if not 0 < degree < n or n * degree % 2:
        raise ValueError(
            f"no graph has {n} nodes of degree {degree}: "
            "the degree must be from 1 to N - 1, and N × degree must be even"
        )
    require_size(n, n * degree)
    sparse_degree = min(degree, n - 1 - degree)  # pairing stubs stalls on dense graphs
    edges = _regular_graph(n, sparse_degree, Stream(seed))
    if sparse_degree != degree:
        edges = {(i, j) for i in range(n) for j in range(i + 1, n)} - edges
    i, j = np.array(sorted(edges)).T
    return IsingModel.from_pairs(n, i, j, 0.5, offset=-len(edges) / 2)


def _regular_graph(n: int, degree: int, stream: Stream) -> set[tuple[int, int]]:
    """Pair stubs at random, pair the clashes again, and start over when that stalls."""
    while True:
        edges: set[tuple[int, int]] = set()
        stubs = np.repeat(np.arange(n), degree)
        for _ in range(50):
            clashes: list[int] = []
            for i, j in np.sort(stream.shuffled(stubs).reshape(-1, 2)).tolist():
                if i == j or (i, j) in edges:
                    clashes += (i, j)
                else:
                    edges.add((i, j))
            if not clashes:
                return edges
            stubs = np.array(clashes)


def _wishart(n: int, seed: int = 0, alpha: float = 0.75) -> IsingModel:
    """`E = |Wᵀs|² / 2N` plus a constant, with each column of `W` orthogonal to a planted state."""
    if n < 2 or not 0 < alpha <= 100:
        raise ValueError("wishart needs at least 2 spins and 0 < alpha ≤ 100")
    columns = max(1, round(alpha * n))
    require_size(n, n * max(n, columns) // 2)
    stream = Stream(seed)
    planted = stream.signs(n)
    w = stream.normals(n * columns).reshape(n, columns)
    w -= np.outer(planted, planted @ w) / n
    return IsingModel(np.triu(coarse(w @ w.T / (n - 1)), 1))


def _block_glass(shape: Shape, seed: int = 0) -> IsingModel:
    """`J_ij = g_i g_j A[c_i, c_j]` and `h_i = g_i b[c_i]`, with scrambled classes and signs."""
    if len(shape) != 2:
        raise ValueError("block-glass takes classes x spins in each, as in block-glass:4x32")
    k, n = shape[0], math.prod(shape)
    require_size(n, n * n // 2)
    stream = Stream(seed)
    blocks = np.triu(stream.normals(k * k).reshape(k, k), 1)
    blocks = (blocks + blocks.T - 2 * np.eye(k)) * (math.sqrt(k) / n)
    fields = 0.2 * stream.normals(k)
    classes, signs = stream.shuffled(np.arange(n) % k), stream.signs(n)
    couplings = np.outer(signs, signs) * blocks[np.ix_(classes, classes)]
    return IsingModel(np.triu(couplings, 1), signs * fields[classes])


def _hopfield(n: int, seed: int = 0, patterns: int = 3) -> IsingModel:
    """`J_ij = −Σ_μ ξ_i^μ ξ_j^μ / N`, for random patterns `ξ^μ` of ±1."""
    if patterns < 1:
        raise ValueError("hopfield needs at least one pattern")
    require_size(n, n * max(n, patterns) // 2)
    memories = Stream(seed).signs(patterns * n).reshape(patterns, n)
    return IsingModel(np.triu(memories.T @ memories, 1) / -n)


# A builder's first parameter is its size, `n` or `shape`. The rest are its options.
FAMILIES: dict[str, Callable[..., IsingModel]] = {
    "chain": _chain,
    "lattice": _lattice,
    "curie-weiss": _curie_weiss,
    "spin-glass": _spin_glass,
    "single-spin": _single_spin,
    "gaussian-glass": _gaussian_glass,
    "edwards-anderson": _edwards_anderson,
    "random-field": _random_field,
    "max-cut": _max_cut,
    "wishart": _wishart,
    "block-glass": _block_glass,
    "hopfield": _hopfield,
}


def parse_name(name: str) -> tuple[str, Shape, dict[str, Any]]:
    """Split a model's name into its family, its size and the options that it states."""
    if not isinstance(name, str):
        raise ValueError(f"a model is an IsingModel or a name such as 'chain:12', not {name!r}")
    family, _, rest = (part.strip() for part in name.partition(":"))
    if family not in FAMILIES:
        raise ValueError(
            f"unknown model family {family!r}; the families are {', '.join(FAMILIES)}, "
            "each followed by a size, as in chain:12"
        )
    size, *settings = (part.strip() for part in rest.split(","))
    first, *others = inspect.signature(FAMILIES[family]).parameters.values()
    side = "[1-9][0-9]{0,17}"
    pattern, example = (f"{side}(x{side}){{1,3}}", "3x4") if first.name == "shape" else (side, "12")
    if not re.fullmatch(pattern, size):
        raise ValueError(f"{name!r} needs a positive size, as in {family}:{example}")
    defaults = {option.name: option.default for option in others} | {"field": 0.0}
    options: dict[str, Any] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if key not in defaults:
            raise ValueError(f"{family} has no option {key!r}; it takes {', '.join(defaults)}")
        if key in options:
            raise ValueError(f"{name!r} sets {key} twice")
        options[key] = _parse_option(key, text, defaults[key])
    return family, tuple(map(int, size.split("x"))), options


def _parse_option(key: str, text: str, default: object) -> bool | int | float:
    if isinstance(default, bool):
        if text.lower() not in ("true", "false"):
            raise ValueError(f"{key} must be true or false, not {text!r}")
        return text.lower() == "true"
    if isinstance(default, int):
        if not text.isdecimal():
            raise ValueError(f"{key} must be a whole number, 0 or more, not {text!r}")
        return int(text)
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise ValueError(f"{key} must be a finite number, not {text!r}")


def make_model(name: str) -> IsingModel:
    """Build a named model, written `family:size[,option=value…]`, such as `spin-glass:12,seed=3`.

    Every family takes `field=h`, which adds `h Σ s_i`. An omitted `seed` is 0.
    """
    family, shape, options = parse_name(name)
    field = options.pop("field", 0.0)
    model = FAMILIES[family](shape if len(shape) > 1 else shape[0], **options)
    return IsingModel(couplings_of(model), model.fields + field, model.offset, name=name.strip())
