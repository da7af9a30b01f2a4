"""What could be data is read, refused or warned of, and what is in doubt is never guessed."""

import re

import numpy as np
import pytest
from energies import assert_energies, best, bits, saved
from hypothesis import given, settings
from hypothesis import strategies as st

import kobold_gym as kg

pytestmark = pytest.mark.filterwarnings("error")

HALF_Q = "3 4\n1 1 -2\n1 3 1.5\n2 2 -1\n2 3 -4\n"
QBSOLV = "p qubo 0 3 2 2\n0 0 -2\n1 1 -1\n0 2 3\n1 2 -8\n"
RING = "0 1 2\n1 2 -1\n2 3 4\n0 3 1\n"


def qubo_terms(spins):
    a, b, c = bits(spins).values()
    return -2 * a - b + 3 * a * c - 8 * b * c


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    ("content", "format", "scale", "offset"),
    [
        ("# ObjectiveOffset 17\n# Vars Non-zeros\n" + HALF_Q, "biqmac", 1, 17),
        ("# ObjectiveOffset -1.5e2\n" + HALF_Q, None, 1, -150),
        ("c id : 4\nc scale : 1.25\nc offset : 0.0\n" + QBSOLV, None, 1.25, 0),
        ('c scale : 0.5\nc offset : -3\nc note : {"a": 1}\n' + QBSOLV, None, 0.5, -3),
        ("# scale : 2.0\n# offset : 7.0\n" + HALF_Q, "biqmac", 2, 7),
        ("c Constant term of objective = 6.50\n" + QBSOLV, None, 1, 6.5),
        (QBSOLV + '"c scale : 0,5",,\n', None, 0.5, 0),
    ],
)
def test_a_stated_constant_and_scale_are_applied(read, content, format, scale, offset, maximize):
    problem = read(content, format, maximize)
    factor, first = scale * (-1) ** maximize, int("p qubo" not in content)
    assert_energies(
        problem.model, lambda s: factor * (offset + qubo_terms(s)), range(first, first + 3)
    )
    assert "The objective includes" in problem.notes[-1]
    assert not problem.warnings


WARNED = [
    ("# scale: 100\n" + RING, "ising", "mentions a scale"),
    ("c scaling factor = 0.1\n" + QBSOLV, None, "mentions a scale"),
    ("# energy_offset=4\n" + RING, "ising", "mentions a constant"),
    ("# ObjectiveOffset 3\n" + RING, "maxcut", "mentions a constant"),
    ("# ObjectiveOffset 3\n" + HALF_Q, "qubo", "are biqmac, but this was read as qubo"),
    ("# h = [1, 0, 0, 2]\n" + RING, None, "mentions a list of fields"),
    ("from,to,weight\nOslo,bern,2\noslo,rome,1\nbern,rome,3\n", "maxcut", "'Oslo' and 'oslo'"),
    ("{('x', 'X'): 1}", "qubo", "only in letter case"),
    ("San Jose Reno\nReno Boise\nBoise Elko\n", "maxcut", "Line 1.*looks like a row"),
    (",3,1,2\n3,0,2,2\n1,2,0,5\n2,2,5,0\n", None, "line 1 and the first column as labels"),
    ("h,a,b,c\n4,0,2,2\n1,2,0,5\n4,2,5,0\n", "matrix", "first column as labels"),
    ("0 1 2 0\n1 7 0 0\n2 0 0 1\n0 0 1 0\n", "maxcut", "1 edge joining a node to itself"),
    ('u,v,w\n"Le\nMans",Pau,1\nPau,Agen,2\n', "maxcut", "Line 2 opens a quote"),
    ("-1 2\n3 -1\n", "qubo", "neither symmetric nor triangular"),
    ("1 2 3\n2 3 1\n3 1 2\n", "maxcut", "could be a matrix"),
    ("0 1 {'weight': 2, 'length': 7}\n", "maxcut", "'length' were left out"),
    ("p edge 2 1\nn 1 5\ne 1 2\n", "maxcut", "1 row giving a node's weight"),
]


@pytest.mark.parametrize(("content", "format", "doubt"), WARNED, ids=[w[2] for w in WARNED])
def test_read_model_warns_of_what_it_leaves_out(tmp_path, content, format, doubt):
    (path := tmp_path / "problem").write_text(content)
    with pytest.warns(UserWarning, match="^problem: ") as raised:
        kg.read_model(path, format)
    raised = "\n".join(str(warning.message) for warning in raised)
    assert re.search(doubt, raised)


REFUSED = [
    ("h = [0.25, 2, -1, 0]\n" + RING, None, "line 1: .*could be data"),
    ("fields: 1 0 0 2\n" + RING, None, "line 1: .*could be data"),
    ("Ring\nlinear {0: 1, 3: 2}\n" + RING, "ising", "line 2: .*could be data"),
    ("h = 0.5\n" + RING, "ising", "line 1: .*could be data"),
    ("bias 1 2 1 0\n0 1 0 1\n1 0 1 0\n0 1 0 1\n1 0 1 0\n", None, "line 1: .*could be data"),
    ("San Jose Reno 5\nReno Boise 1\nBoise Elko 2\nElko Reno 6\n", "maxcut", "line 1: .*quotes"),
    ("San Jose Las Vegas 5\nReno Boise 1\nBoise Elko 2\n", "maxcut", "line 1: .*quotes"),
    ("i,j,J\nsee note 4\n0,1,2\n1,2,3\n", None, "line 2: "),
    ("c scale : 2\nc scale : 3\n" + QBSOLV, None, "line 2: the scale is 3 here and 2 above"),
    ("# ObjectiveOffset nan\n" + HALF_Q, "biqmac", "line 1: 'nan'"),
    ("# ObjectiveOffset 1,250\n" + HALF_Q, "biqmac", "line 1: .*thousands"),
    ("2,1,4\n1,3,7\n4,7,5\n", None, "both as a matrix and as a list.*qubo-matrix"),
    ("2,1,4\n1,3,7\n4,7,5\n", "qubo", "both .*qubo-matrix.*qubo-list"),
    ("1 2 -3\n0 4 -5\n0 0 6\n", "qubo", "both .*qubo-matrix.*qubo-list"),
    ("3\n2 1 3\n1 3 2\n3 2 2\n", "biqmac", "both .*biqmac-matrix"),
    ("0 4 1\n4 0 2\n1 2 0\n", "maxcut", "both .*maxcut-matrix.*maxcut-list"),
    (",a,b,d\na,0,n/a,1\nb,2,0,1\nd,1,1,0\n", "matrix", "line 2: 'n/a'"),
    ("0 1\n1 0\n", "maxcut", "both .*maxcut-matrix.*maxcut-list"),
    ("1 2\n2 3\n", "qubo", "too short.*qubo-matrix"),
    ("0 1 2 0\n1 0 0 0\n2 0 0 1\n0 0 3 0\n", "maxcut", "line 3: .*symmetric"),
    (RING + "1 3 5\n", "qubo-matrix", "square"),
    ("(0, 1)\n(1, 2)\n(2, 3)\n", "maxcut", "line 1: .*without brackets"),
]


@pytest.mark.parametrize(("content", "format", "cause"), REFUSED, ids=[r[2] for r in REFUSED])
def test_what_is_in_doubt_is_refused(read, content, format, cause):
    with pytest.raises(kg.ProblemFileError, match=cause):
        read(content, format)


@pytest.mark.parametrize(
    "title",
    [
        "T = 0.5",
        "L=4 seed=3",
        "Made 2024-01-02 10:11:12",
        'Ring {"n": 4}',
        "# scale : 1.0",
        "Max cut",
        "options = {'n': 4}",
    ],
)
def test_a_title_with_no_data_in_it_is_still_skipped(read, title):
    problem = read(f"{title}\n{RING}")
    assert (problem.model, problem.warnings) == (read(RING).model, ())


@pytest.mark.parametrize(("mark", "name"), [(",", "P;2"), ("\t", "Lee, A"), ("\t", "P;2")])
def test_a_label_may_hold_another_separator(read, mark, name):
    rows = [("source", "target", "weight"), (name, "Q", "5"), ("Q", "R", "1"), ("R", "S", "2")]
    problem = read("".join(mark.join(row) + "\n" for row in rows), "maxcut")
    assert (best(problem), problem.model.labels) == (8, (name, "Q", "R", "S"))


def test_the_format_settles_a_small_square(read):
    square = "0 4 1\n4 0 2\n1 2 0\n"
    assert best(read(square, "maxcut-matrix")) == 6
    assert read(square, "maxcut-matrix").format == "maxcut"
    assert read(square, "maxcut-list").model.labels == (0, 1, 2, 4)
    assert read("i j w\n" + square, "maxcut").model == read(square, "maxcut-list").model


def test_three_ordinary_triples_are_a_list(read):
    problem = read("0 0 -1\n0 1 3\n1 1 -2\n", "qubo")
    assert (problem.model.n_spins, best(problem), problem.warnings) == (2, -2, ())


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(4, 6), st.booleans())
def test_a_dense_matrix_means_what_its_format_says(tmp_path_factory, seed, n, as_text):
    q = np.random.default_rng(seed).integers(-9, 10, (n, n)) / 2
    both, upper, path = q + q.T, np.triu(q + q.T, 1), tmp_path_factory.getbasetemp() / "dense"
    for format, matrix, energy in [
        ("qubo", q, lambda s, x: x @ q @ x),
        ("biqmac", both, lambda s, x: x @ both @ x),
        ("biqmac", np.tril(both), lambda s, x: x @ both @ x),
        ("maxcut", upper + upper.T, lambda s, x: -upper[s[:, None] != s].sum()),
        ("maxcut", upper, lambda s, x: -upper[s[:, None] != s].sum()),
        ("ising-matrix", both, lambda s, x: s @ upper @ s + both.diagonal() @ s),
    ]:
        path.write_bytes(saved(np.savetxt if as_text else np.save, matrix))
        spins = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
        expected = [energy(s, (s + 1) // 2) for s in spins]
        assert kg.read_problem(path, format).model.energy(spins).tolist() == expected


def test_a_float32_matrix_is_read_from_a_file(read):
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(9, 40)), dtype=np.float32)
    np.fill_diagonal(matrix, 0)
    assert (matrix != matrix.T).any()
    as_array, as_text = read(saved(np.save, matrix)), read(saved(np.savetxt, matrix))
    assert as_array.model == as_text.model == kg.IsingModel(np.triu(matrix))
    assert not as_array.warnings
    assert "float32's rounding" in as_text.warnings[0]
    with pytest.raises(kg.ProblemFileError, match="symmetric"):
        read("0 9000001\n9000002 0\n", "matrix")
