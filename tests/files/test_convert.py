import subprocess
import sys

import dimod
import networkx as nx
import numpy as np
import pytest
from dimod.serialization import coo
from energies import assert_energies, dimod_energy
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import kobold_gym as kg
from kobold_gym import IsingModel

coefficients = st.floats(-100, 100).filter(lambda x: x == 0 or abs(x) > 1e-9)
any_label = st.integers(-3, 40) | st.text(max_size=3) | st.tuples(st.integers(0, 2), st.just("a"))


@st.composite
def bqms(draw, label=any_label, value=coefficients):
    labels = draw(st.lists(label, min_size=1, max_size=5, unique=True))
    bqm = dimod.BQM(draw(st.sampled_from(["SPIN", "BINARY"])))
    bqm.add_linear_from({u: draw(value) for u in labels})
    for u, v in draw(st.lists(st.tuples(*[st.sampled_from(labels)] * 2), max_size=8)):
        if u != v:
            bqm.add_quadratic(u, v, draw(value))
    bqm.offset = draw(value)
    return bqm


@given(bqms(), st.sampled_from(["SPIN", "BINARY", dimod.BINARY]))
def test_energies_survive_the_trip_from_dimod_and_back(bqm, vartype):
    model = IsingModel.from_dimod(bqm)
    assert_energies(model, dimod_energy(bqm), bqm.variables)
    back = model.to_dimod(vartype)
    assert back.vartype is dimod.as_vartype(vartype)
    assert list(back.variables) == list(bqm.variables)
    assert_energies(model, dimod_energy(back), back.variables)


@given(bqms())
def test_dicts_keep_dimods_energies(bqm):
    assert_energies(IsingModel.from_ising(*bqm.to_ising()), dimod_energy(bqm), bqm.variables)
    q, offset = bqm.to_qubo()
    q = {(u, u): 0.0 for u in bqm.variables} | q
    assert_energies(IsingModel.from_qubo(q, offset), dimod_energy(bqm), bqm.variables)


@given(bqms())
def test_a_graph_keeps_dimods_energies(bqm):
    h, couplings, offset = bqm.to_ising()
    graph = nx.Graph()
    graph.add_nodes_from((u, {"field": field}) for u, field in h.items())
    graph.add_weighted_edges_from((u, v, value) for (u, v), value in couplings.items())
    assert_energies(IsingModel.from_networkx(graph), lambda s: dimod_energy(bqm)(s) - offset, h)


@given(bqms(), st.sampled_from(["model.json", "model.json.gz"]))
def test_a_written_model_reads_back_bit_for_bit(tmp_path_factory, bqm, name):
    model, path = IsingModel.from_dimod(bqm), tmp_path_factory.mktemp("written") / name
    kg.write_model(model, path)
    back = kg.read_model(path)
    assert (back, back.labels) == (model, model.labels)
    assert path.read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")


@given(bqms(st.integers(0, 30), st.integers(1, 80).map(lambda k: k / 8 - 5.0625)))
def test_dimods_coo_text_reads_as_dimod_reads_it(tmp_path_factory, bqm):
    text, path = coo.dumps(bqm, vartype_header=True), tmp_path_factory.mktemp("coo") / "bqm"
    path.write_text(text)
    assert_energies(kg.read_model(path), dimod_energy(coo.loads(text)), bqm.variables)


@pytest.mark.parametrize("name", ["curie-weiss:7", "max-cut:8", "single-spin:1,field=0.5"])
def test_named_models_survive_a_file_and_dimod(tmp_path, name):
    model = kg.make_model(name)
    kg.write_model(model, tmp_path / "model.json")
    assert kg.read_model(tmp_path / "model.json") == model
    assert IsingModel.from_dimod(model.to_dimod()) == model


def test_a_model_too_large_to_read_back_is_not_written(tmp_path):
    with pytest.raises(kg.TooLargeError):
        kg.write_model(kg.make_model("curie-weiss:100000"), tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_both_orders_of_a_pair_add_up_as_in_dimod():
    h, couplings = [0.5, 0, -1], {(2, 0): 1.0, (0, 2): 2.0, (1, 0): -1.0}
    model = IsingModel.from_ising(h, couplings, 4.0)
    assert_energies(model, dimod_energy(dimod.BQM.from_ising(h, couplings, 4.0)), range(3))
    assert list(IsingModel.from_ising({}, couplings).labels) == [0, 1, 2]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_every_entry_of_a_qubo_matrix_counts(form):
    q = np.random.default_rng(0).normal(size=(4, 4))
    assert_energies(IsingModel.from_qubo(form(q)), dimod_energy(dimod.BQM(q, "BINARY")), range(4))


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.bool_, np.float32])
@pytest.mark.parametrize("form", ["coo", "old coo", "csr", "csc"])
def test_repeated_sparse_entries_add_up_without_wrapping(form, dtype):
    values = np.full(3, 100).astype(dtype)
    matrix = {
        "coo": sparse.coo_array((values, ([0] * 3, [1] * 3)), shape=(2, 2)),
        "old coo": sparse.coo_matrix((values, ([0] * 3, [1] * 3)), shape=(2, 2)),
        "csr": sparse.csr_array((values, [1] * 3, [0, 3, 3]), shape=(2, 2)),
        "csc": sparse.csc_array((values, [0] * 3, [0, 0, 3]), shape=(2, 2)),
    }[form]
    total = 3 * float(values[0])
    assert IsingModel(matrix).energy([1, 1]) == total
    assert IsingModel.from_qubo(matrix).energy([1, 1]) == total
    assert IsingModel.from_pairs(2, [0] * 3, [1] * 3, values).energy([1, 1]) == total
    assert matrix.data.tolist() == values.tolist()


@pytest.mark.parametrize("form", [np.array, list, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("kind", ["correlations", "product"])
def test_a_float32_matrix_need_only_be_symmetric_to_its_own_precision(kind, form):
    data = np.random.default_rng(0).normal(size=(60, 200)).astype(np.float32)
    product = data * data[0] @ data.T
    matrix = np.corrcoef(data, dtype=np.float32) if kind == "correlations" else product
    np.fill_diagonal(matrix, 0)
    assert (matrix != matrix.T).any()
    assert IsingModel(form(matrix)) == IsingModel(np.triu(matrix))
    with pytest.raises(ValueError, match=r"\(J \+ J.T\) / 2"):
        IsingModel(form(matrix.astype(np.float64)))


def test_a_large_float32_coupling_does_not_hide_a_fault_between_other_spins():
    matrix = np.zeros((4, 4), np.float32)
    matrix[0, 1], matrix[1, 0], matrix[2, 3], matrix[3, 2] = 1e6, 1e6, 0.5, 1
    with pytest.raises(ValueError, match=r"\[2, 3\] is 0.5"):
        IsingModel(matrix)


def test_a_graphs_cut_is_the_one_that_networkx_measures():
    graph = nx.MultiGraph()
    graph.add_node("alone")
    graph.add_weighted_edges_from([("a", "b", 2), ("b", "a", 3), ("b", "c", -1), ("c", "c", 9)])

    def minus_cut(spins):
        return -nx.cut_size(graph, [u for u in spins if spins[u] > 0], weight="weight")

    assert_energies(IsingModel.from_networkx(graph, maxcut=True), minus_cut, graph.nodes)
    assert IsingModel.from_networkx(nx.path_graph(3)).energy([1, 1, 1]) == 2


def biased_graph():
    graph = nx.Graph([(0, 1, {"bias": 2.0})])
    graph.nodes[0]["bias"] = 1.0
    return graph


@pytest.mark.parametrize(
    ("convert", "cause"),
    [
        (lambda: IsingModel.from_ising({}, {(1, 1): 2.0}), "coupled to itself"),
        (lambda: IsingModel.from_ising({}, {}), "at least one spin"),
        (lambda: IsingModel.from_ising({0: np.nan}, {}), "finite"),
        (lambda: IsingModel.from_qubo({"ab": 1.0}), "pair of labels"),
        (lambda: IsingModel.from_qubo([[1.0, 2.0]]), "square"),
        (lambda: IsingModel.from_networkx(nx.DiGraph([(0, 1)])), "undirected"),
        (lambda: IsingModel.from_networkx(biased_graph()), "has no 'weight'"),
        (lambda: IsingModel.from_networkx(biased_graph(), weight="bias"), "field='bias'"),
        (lambda: IsingModel.from_networkx(nx.path_graph(2), field="bz"), "no node has 'bz'"),
        (lambda: IsingModel.from_ising(None, {(0, 1): 1.0}), "is None"),
        (lambda: IsingModel.from_dimod(dimod.QuadraticModel()), "BinaryQuadraticModel"),
        (lambda: kg.make_model("chain:2").to_dimod("INTEGER"), "vartype"),
    ],
)
def test_what_would_lose_a_term_is_refused(convert, cause):
    with pytest.raises(ValueError, match=cause):
        convert()


def test_dimod_and_networkx_are_optional():
    code = (
        "import sys; sys.modules['dimod'] = sys.modules['networkx'] = None;"
        "import kobold_gym as kg; kg.IsingModel.from_qubo({(0, 1): 1}).to_dimod()"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stderr.endswith("ImportError: to_dimod needs dimod: pip install dimod\n")


def test_a_series_of_fields_is_read_by_its_index():
    class Series(list):
        def items(self):
            return enumerate(self, 1)

    model = IsingModel.from_ising(Series([0.5, 0.25]), {(1, 2): 1.0})
    assert model == IsingModel([[0, 1], [0, 0]], [0.5, 0.25])
