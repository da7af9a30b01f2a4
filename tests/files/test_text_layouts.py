"""DIMACS, OR-Library, networkx's edge lists, printed dicts, and the layouts that we only name."""

import json
import pickle
import tarfile
from collections import defaultdict
from pprint import pformat

import dimod
import networkx as nx
import numpy as np
import pytest
from energies import assert_energies, best, bits, dimod_bytes, dimod_energy, minus_cut, saved
from scipy import sparse
from typer.testing import CliRunner

import kobold_gym as kg
from kobold_gym.baselines.cli import app

pytestmark = pytest.mark.filterwarnings("error")

TWO_PROBLEMS = " 2\n 3 2\n 1 1 4\n 1 3 -1\n 2 3\n 1 1 -2\n 1 2 5\n 2 2 -1\n"
Q = {("p", "p"): -1.5, ("p", "q"): 4.0, ("q", "r"): -2.0, ("r", "r"): 0.5}
BQM = dimod.BQM.from_qubo(Q, offset=3.0)


@pytest.mark.parametrize(
    ("content", "weights", "warned"),
    [
        ("c a path\nc 5 nodes\np edge 5 2\ne 1 2\nc more\ne 4 2\n", (1, 1), False),
        ("p col 5 2\ne 1 2 3\ne 2 4 -0.5\n", (3, -0.5), False),
        ("p edge 5 4\ne 1 2\ne 2 1\ne 2 4\ne 4 2\n", (1, 1), True),
        ("p edge 5 2\ne 1 2\ne 2 1\ne 2 4\ne 4 2\n", (1, 1), True),
    ],
)
def test_a_dimacs_graph_has_every_node_and_each_edge_once(read, content, weights, warned):
    graph = nx.empty_graph(range(1, 6))
    graph.add_weighted_edges_from([(1, 2, weights[0]), (2, 4, weights[1])])
    problem = read(content, "maxcut")
    assert_energies(problem.model, minus_cut(graph), graph)
    assert bool(problem.warnings) == warned


def test_instance_chooses_among_or_librarys_problems(read, tmp_path):
    first, second = (read(TWO_PROBLEMS, "biqmac", True, instance=k) for k in (1, 2))
    assert_energies(first.model, lambda s: (x := bits(s))[1] * (2 * x[3] - 4), [1, 2, 3])
    assert_energies(second.model, lambda s: 2 * (x := bits(s))[1] + x[2] - 10 * x[1] * x[2], [1, 2])
    assert (best(first), best(second)) == (4, 7)
    assert (second.instance, second.model.name) == (2, "problem.dat#2")
    assert kg.read_model(tmp_path / "problem.dat", "biqmac", True, instance=2) == second.model
    assert "--maximize" in read(TWO_PROBLEMS, "biqmac", instance=1).notes[0]
    assert read("1\n3 2\n1 1 4\n1 3 -1\n", "biqmac", True).model == first.model


@pytest.mark.parametrize(
    ("content", "instance", "cause"),
    [
        (TWO_PROBLEMS, None, "2 problems.*--instance.*from 1 to 2"),
        (TWO_PROBLEMS, 3, "no instance 3: the file holds 2 problems"),
        ("1 2 3\n", 2, "no instance 2: the file holds 1 problem"),
        (TWO_PROBLEMS, 0, "instance must be a whole number of at least 1"),
        (TWO_PROBLEMS[:-8], 1, "line 5: .*does not fit the 2 rows"),
        (" 3" + TWO_PROBLEMS[2:], 1, "line 1: .*promises 3 problems, but holds 2"),
    ],
)
def test_a_missing_instance_is_refused(read, content, instance, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, "biqmac", instance=instance)


def test_the_commands_take_an_instance(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.txt").write_text(TWO_PROBLEMS)
    kobold, flags = CliRunner().invoke, "--file two.txt --format biqmac --maximize --instance 2"
    record = json.loads(kobold(app, f"solve {flags} --json").stdout.splitlines()[-1])["problem"]
    assert (record["instance"], record["objective"]) == (2, 7)
    assert kobold(app, f"play {flags} --no-open").exit_code == 0
    assert "two.txt#2" in (tmp_path / "kobold-play.html").read_text("utf-8")
    assert "only to --file" in str(kobold(app, "solve chain:3 --instance 2").exception)


@pytest.mark.parametrize(
    "graph", [nx.cycle_graph(5), nx.cycle_graph("abcd"), nx.grid_graph([2, 3])]
)
@pytest.mark.parametrize("delimiter", [" ", "\t"])
@pytest.mark.parametrize(
    "attributes",
    [
        lambda k: {},
        lambda k: {"weight": np.float64(k - 1.5)},
        lambda k: {"colour": "a, #b", "weight": np.int64(-k), "path": [1, 2], "on": True},
    ],
)
def test_networkxs_edge_lists_have_networkxs_cuts(read, graph, delimiter, attributes):
    written = nx.Graph((u, v, attributes(k)) for k, (u, v) in enumerate(graph.edges))
    problem = read("\n".join(nx.generate_edgelist(written, delimiter)), "maxcut")
    named = nx.relabel_nodes(written, lambda u: str(u) if isinstance(u, tuple) else u)
    assert_energies(problem.model, minus_cut(named), named)
    assert not problem.warnings


@pytest.mark.parametrize(
    ("content", "format", "offset"),
    [
        (repr(Q), "qubo", -3),
        ("# printed\nQ = " + pformat(Q, width=20), "qubo", -3),
        (repr(defaultdict(float, Q)), "qubo", -3),
        (repr({(np.str_(u), v): np.float32(q) for (u, v), q in Q.items()}), "qubo", -3),
        ("{(): 3, ('p',): -1.5, ('p', 'q'): +4, ('q', 'r'): -2, 'r': .5}", "qubo", 0),
        (repr(BQM.to_qubo()), "qubo", 0),
        (repr(BQM.to_ising()), "ising", 0),
    ],
)
def test_a_printed_dict_has_dimods_energies(read, content, format, offset):
    problem = read(content, format)
    assert_energies(problem.model, lambda s: dimod_energy(BQM)(s) + offset, "pqr")
    assert not problem.warnings


def test_nothing_in_a_file_is_evaluated(read, tmp_path):
    call = f"open({str(tmp_path / 'made')!r}, 'w')"
    for content in ("{(0, 1): %s}", "{(0, 1): np.float64(%s)}", "0 1 {'weight': %s}"):
        with pytest.raises(kg.ProblemFileError, match="line 1: "):
            read(content % call, "maxcut")
    assert not (tmp_path / "made").exists()


def tarred(stream):
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("problem.txt"))


BAD = [
    ("p edge 3 2\ne 1 2\ne 2 3\n", None, "DIMACS graph.*--format.*maxcut"),
    ("p edge 3 3\ne 1 2\ne 2 3\n", "maxcut", "line 1: .*promises 3 rows"),
    ("p edge 3 2\ne 1 2\ne 2 4\n", "maxcut", "line 3: the label 4 is past"),
    ("p edge 3 2\ne 1 2 5\ne 2 3\n", "maxcut", "line 3: .*too short"),
    ("p edge 3 2\ne 1 2\n2 3\n", "maxcut", "line 3: expected an edge"),
    ("0 1 {'weight': 2}\n1 2 {}\n2 3 {'weight': 2}\n", "maxcut", "line 2: .*too short"),
    ("0 1 {'cost': 2, 'value': 3}\n", "maxcut", "name one of them 'weight'"),
    (repr(Q), None, "Python dict.*--format.*qubo"),
    (repr(Q)[:-1], "qubo", "line 1: .*not valid Python"),
    ("{(0, 1): 1,\n(0, 1): 2}", "qubo", r"line 2: .*key \(0, 1\) twice"),
    ("{(0, 1, 2): 1}", "qubo", "more than two variables"),
    ("{(0, 1): nan}", "qubo", "'nan' is not a number"),
    ("J = {(0, 1): 1}\nh = {0: 2}", "ising", "line 2: expected one dict"),
    ("c formula\np cnf 2 1\n1 2 0\n", None, "DIMACS CNF"),
    ("p sp 2 1\na 1 2 5\n", None, "DIMACS flow network"),
    ("NAME : three\nNODE_COORD_SECTION\n1 5 6\n2 7 8\n", None, "TSPLIB"),
    ("NAME demo\nROWS\n N obj\nCOLUMNS\n x obj 1\nENDATA\n", None, "MPS"),
    ("QPLIB_1\nQBN\nmaximize\n2\n1\n2 1 3\n0\n", None, "QPLIB"),
    ("\n".join(nx.generate_pajek(nx.path_graph(3))), "maxcut", "Pajek"),
    ("\n".join(nx.generate_gexf(nx.path_graph(3))), "maxcut", "GEXF"),
    ("graph G {\n a -- b;\n b -- c;\n}\n", "maxcut", "Graphviz"),
    ("max: 2 x + y;\nbin x, y;\n", None, "lp_solve"),
    ("<!DOCTYPE html>\n<html><body>G1</body></html>\n", None, "web page"),
    ('{"nodes": [], "links": []}', None, "networkx's JSON"),
    ('{"0,1": 2}', None, "neither bqpjson nor"),
    ("[[0, 1],\n [1, 0]]\n", None, "JSON or Python list"),
    (pickle.dumps(Q), "qubo", "pickle"),
    (saved(tarred), None, "tar archive"),
    (saved(sparse.save_npz, sparse.csr_array(np.eye(2))), None, "load_npz"),
    (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", None, "MATLAB 7.3"),
    (b"\x89HDF\r\n\x1a\n\0", None, "HDF5"),
    (dimod_bytes(dimod.ConstrainedQuadraticModel()), None, "another kind"),
]


@pytest.mark.parametrize(("content", "format", "cause"), BAD, ids=[cause for *_, cause in BAD])
def test_a_refusal_names_the_layout_or_the_fault(read, content, format, cause):
    with pytest.raises(kg.ProblemFileError, match=cause):
        read(content, format)


def test_the_limit_on_spins_holds(read, monkeypatch):
    monkeypatch.setattr("kobold_gym.files.source.MAX_FILE_SPINS", 2)
    for content in ("p edge 3 1\ne 1 2\n", repr(Q), TWO_PROBLEMS):
        with pytest.raises(kg.TooLargeError, match="at most 2 spins"):
            read(content, "maxcut", instance=1)
