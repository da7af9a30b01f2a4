"""Each format means what its users mean by it, however the file was saved."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import pytest
from energies import assert_energies, bits, saved

import kobold_gym as kg

pytestmark = pytest.mark.filterwarnings("error")

TRIPLES = "1 2 0.5\n2 3 -1250.25\n1 1 0.125\n3 4 2\n"
COUPLINGS = np.array([[0, 0.5, 0, 0], [0.5, 0, -1250.25, 0], [0, -1250.25, 0, 2], [0, 0, 2, 0]])
MATRIX = "".join(" ".join(f"{x:g}" for x in row) + "\n" for row in COUPLINGS)
CSV = TRIPLES.replace(" ", ",")


def zipped(stream, content):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/problem.txt", content)


def rewritten(pattern, text=TRIPLES):
    rows = enumerate(line.split() for line in text.splitlines())
    return "".join(pattern.format(*cells, k=k) + "\n" for k, cells in rows)


def bqpjson(**changes):
    document = {
        "version": "1.0.0",
        "variable_ids": [7, 2],
        "variable_domain": "boolean",
        "scale": 2.0,
        "offset": 1.5,
        "linear_terms": [{"id": 2, "coeff": 3}],
        "quadratic_terms": [{"id_head": 7, "id_tail": 2, "coeff": -5}],
    }
    return json.dumps(document | changes, indent=1)


def pairs(v):
    return 0.5 * v[1] * v[2] - 1250.25 * v[2] * v[3] + 2 * v[3] * v[4]


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    ("content", "format", "objective"),
    [
        (TRIPLES, "ising", lambda s: pairs(s) + 0.125 * s[1]),
        (TRIPLES, "qubo", lambda s: pairs(bits(s)) + 0.125 * bits(s)[1]),
        ("# vartype=BINARY\n" + TRIPLES, None, lambda s: pairs(bits(s)) + 0.125 * bits(s)[1]),
        ("4 4\n" + TRIPLES, "biqmac", lambda s: 2 * pairs(bits(s)) + 0.125 * bits(s)[1]),
        ("1 2 3 4\n" + MATRIX, None, pairs),
    ],
)
def test_the_energy_is_the_objective_or_minus_it(read, content, format, objective, maximize):
    problem = read(content, format, maximize)
    assert_energies(problem.model, lambda s: (-1) ** maximize * objective(s), [1, 2, 3, 4])
    spins = {1: 1, 2: 1, 3: -1, 4: 1}
    assert problem.objective(list(spins.values())) == objective(spins)
    assert problem.assignment(list(spins.values())) == (bits(spins) if problem.binary else spins)


@pytest.mark.parametrize("maximize", [False, True])
def test_a_cut_is_always_maximised(read, maximize):
    problem = read("3 2\n1 2 3\n2 3 -2\n", "maxcut", maximize)
    assert_energies(problem.model, lambda s: 2 * (s[2] != s[3]) - 3 * (s[1] != s[2]), [1, 2, 3])
    assert problem.objective([1, -1, -1]) == 3


@pytest.mark.parametrize(("domain", "values"), [("boolean", bits), ("spin", dict)])
def test_bqpjson_keeps_its_scale_and_offset(read, domain, values):
    def objective(spins):
        v = values(spins)
        return 2 * (1.5 + 3 * v[2] - 5 * v[2] * v[7])

    assert_energies(read(bqpjson(variable_domain=domain)).model, objective, [2, 7])


ORDINARY = {
    "0-based": "0 1 .5\n1 2 -1250.25\n0 0 0.125\n2 3 +2.\n",
    "gapped": "3 10 0.5\n10 11 -1250.25\n3 3 0.125\n11 900 2\n",
    "named": "a b 0.5\nb c -1250.25\na a 0.125\nc d 2\n",
    "numbered names": "x9 x10 -1250.25\nx1 x9 0.5\nx1 x1 0.125\nx10 x11 2\n",
    "names with spaces": rewritten("spin {0},spin {1},{2}"),
    "names between tabs": rewritten("spin {0}\tspin {1}\t{2}"),
    "names under titles": "My model\nfirst second energy\n" + rewritten("s{0} s{1} {2}"),
    "one number": "4\n" + TRIPLES,
    "two numbers": "4 4\n" + TRIPLES,
    "fields not counted": "4 3\n" + TRIPLES,
    "stray word": "4 4 J\n" + TRIPLES,
    "worded header": "N = 4\n" + TRIPLES,
    "title": "Spin glass 16\n\n" + TRIPLES,
    "title, header and titles": "Instance 3 2024\n4 4\ni j J\n" + TRIPLES,
    "export details": "Exported,2024-01-01\nRows,4\n\ni,j,J\n,,meV\n" + CSV,
    "reversed columns": "J,j,i\n" + rewritten("{2},{1},{0}"),
    "value first": "J,i,j\n" + rewritten("{2},{0},{1}"),
    "pandas index": ",source,target,weight\n" + rewritten("{k},{0},{1},{2}"),
    "extra column": "i,j,J,note\n" + rewritten("{0},{1},{2},seen"),
    "comments": "c 1 2\n% b\n" + rewritten("{0} {1} {2} # 9 9 9\n// 1 2 3\nc more\n"),
    "CRLF": TRIPLES.replace("\n", "\r\n"),
    "CR": TRIPLES.replace("\n", "\r"),
    "BOM": TRIPLES.encode("utf-8-sig"),
    "UTF-16": TRIPLES.encode("utf-16"),
    "UTF-16 unmarked": TRIPLES.encode("utf-16-be"),
    "code page in a comment": ("# Größe\n" + TRIPLES).encode("cp1252"),
    "tabs and spaces": rewritten("  {0} {1}\t\t{2} "),
    "commas": rewritten("{0}, {1}, {2},") + ",,,\n",
    "quotes": rewritten('"{0}","{1}","{2}"'),
    "decimal commas": "sep=;\n" + rewritten("{0};{1};{2}").replace(".", ","),
    "decimal commas between tabs": rewritten("{0}\t{1}\t{2}").replace(".", ","),
    "savetxt": saved(np.savetxt, np.loadtxt(io.StringIO(TRIPLES))),
    "Fortran": rewritten("{0} {1} {2}D+00"),
    "Unicode minus": TRIPLES.replace("-", "−").replace(" ", "\xa0"),
    "networkx": rewritten("{0} {1} {{'weight': {2}}}"),
    "gzip": gzip.compress(TRIPLES.encode()),
    "xz": lzma.compress(TRIPLES.encode()),
    "bzip2": bz2.compress(TRIPLES.encode()),
    "two bzip2 streams": bz2.compress(TRIPLES[:8].encode()) + bz2.compress(TRIPLES[8:].encode()),
    "zip": saved(zipped, TRIPLES),
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_triples_read_as_clean_ones(read, content):
    problem = read(content, "ising")
    assert problem.model == kg.IsingModel(COUPLINGS, [0.125, 0, 0, 0])
    assert not problem.warnings


MATRICES = {
    "text": MATRIX,
    "size and title": "The couplings\n4 4\n" + MATRIX,
    "semicolons": MATRIX.replace(" ", ";").replace(".", ","),
    "titles": "a,b,c,d\n" + MATRIX.replace(" ", ","),
    "pandas": ",0,1,2,3\n" + rewritten("{k},{0},{1},{2},{3}", MATRIX),
    "pandas between tabs": "\t0\t1\t2\t3\n" + rewritten("{k}\t{0}\t{1}\t{2}\t{3}", MATRIX),
    "row names": ",s0,s1,s2,s3\n" + rewritten("s{k},{0},{1},{2},{3}", MATRIX),
    "triangular": saved(np.savetxt, np.tril(COUPLINGS)),
    "npy": saved(np.save, np.asfortranarray(COUPLINGS, dtype=">f4")),
    "npz": saved(np.savez_compressed, J=COUPLINGS),
}


@pytest.mark.parametrize("content", MATRICES.values(), ids=MATRICES)
def test_ordinary_matrices_are_detected_and_read(read, content):
    problem = read(content)
    assert (problem.format, problem.model) == ("matrix", kg.IsingModel(COUPLINGS))


@pytest.mark.parametrize(
    ("content", "format", "assumed", "labels"),
    [
        (TRIPLES, "ising", True, [1, 2, 3, 4]),
        ("6\n" + TRIPLES, "ising", True, [1, 2, 3, 4, 5, 6]),
        ("0 1 1\n0 2 1\n1 2 1\n", "ising", True, [0, 1, 2]),
        ("# vartype=SPIN\n" + TRIPLES, "ising", False, [1, 2, 3, 4]),
        ("c hello\np qubo 0 4 1 1\n1 1 2\nc links\n1 2 3\n", "qubo", False, [0, 1, 2, 3]),
        ("0 -1 2\n-1 0 1\n2 1 0\n", "matrix", False, [0, 1, 2]),
        ("1 2\n2 3\n1 3\n", "maxcut", False, [1, 2, 3]),
        ("4\n0 1\n1 2\n", "maxcut", False, [0, 1, 2, 3]),
        ("5 2\n1 2\n2 3\n", "maxcut", False, [1, 2, 3, 4, 5]),
        ("source target\n5 3\n1 2\n2 3\n", "maxcut", False, [1, 2, 3, 5]),
        ("from,to\nann,bo\nbo,cy\n", "maxcut", False, ["ann", "bo", "cy"]),
        ("u,v,note\n0,1,seen\n1,2,new\n", "maxcut", False, [0, 1, 2]),
        ("4 2\nsource target\n1 2\n2 3\n", "maxcut", False, [1, 2, 3, 4]),
        ("Graph 1\n2 1 J\na b\n", "maxcut", False, ["a", "b"]),
        ("3\nc a 1\nc b 1\n", "ising", True, ["a", "b", "c"]),
        ("i j\nj k\n", "maxcut", False, ["i", "j", "k"]),
        ("3\na b\n", "maxcut", False, ["a", "b", "(unnamed 3)"]),
    ],
)
def test_the_content_settles_the_format_and_the_spins(read, content, format, assumed, labels):
    problem = read(content)
    assert (problem.format, problem.assumed) == (format, assumed)
    assert list(problem.model.labels) == labels
    assert ("assumed" in problem.describe()) == assumed


@pytest.mark.parametrize(
    ("content", "format", "meaning"),
    [
        ("1 2 3\n2 1 4\n", "ising", "1 2 7"),
        ("# vartype=SPIN\n1 2 3\n2 1 3\n", "ising", "1 2 6"),
        ("1 2 3\n2 1 3\n", "qubo", "1 2 6"),
        ("1 2 3\n2 1 3\n", "biqmac", "1 2 3"),
        ("1 2 3\n2 1 3\n", "maxcut", "1 2 3"),
        ("1 2 3\n1 2 3\n", "maxcut", "1 2 6"),
        ("1 2 3\n2 2 5\n", "maxcut", "1 2 3"),
        ("i,j,J,h\n1,2,3,0.5\n", "ising", "1 2 3"),
        ("a\tb\n0\t1\t2\n1\t2\t3\n2\t3\t4\n", "maxcut", "0 1 2\n1 2 3\n2 3 4"),
        ("id,a,b\n1,2,2\n2,3,3\n3,4,4\n", "maxcut", "1 2 2\n2 3 3\n3 4 4"),
        ("1 2 -3\n7 4 -5\n0 0 6\n", "qubo", "i j q\n0 0 6\n1 2 -3\n7 4 -5"),
        ("# offset = 2.5\n1 2 3\n", "ising", "1 2 3"),
    ],
)
def test_a_choice_that_changes_the_energies_is_never_silent(
    read, tmp_path, content, format, meaning
):
    expected = read(meaning, format).model
    assert "Warning: " in read(content, format).describe()
    with pytest.warns(UserWarning, match="problem.dat"):
        assert kg.read_model(tmp_path / "problem.dat", format) == expected


@pytest.mark.parametrize(
    "content",
    ["4 4 4\n" + TRIPLES, "Spin glass 16\na b 1\nb c 1\n", "0,1,2\n" + CSV, "0,1\n1,2\n2,3"],
)
def test_a_first_row_that_may_not_be_data_is_questioned(read, content):
    assert "Line 1" in read(content).warnings[0]


BAD = [
    ("", None, "empty"),
    (",a,b\n0,0,1\n1,0,3\n2,1,2\n3,2,3\n", "maxcut", "line 1: a first column with no title"),
    (",a,b\n0,0,1\n1,0,3\n2,1,2\n3,2,3\n", None, "holds row numbers"),
    (MATRIX, "ising", "a matrix, not a list.*ising-matrix"),
    ("# nothing\n\n", "ising", "empty"),
    ("i,j,J\n", None, "no rows"),
    ("4 4\n" + TRIPLES, None, "line 1: .*--format.*maxcut.*ising.*qubo.*biqmac"),
    ("0 1 2\n1 0 3\n2 3 0\n", None, "both as a matrix and .*--format"),
    ("4 5\n" + TRIPLES, None, "line 1: .*promises 5 rows, but the file has 4"),
    ("4 3\n" + TRIPLES, "maxcut", "line 1: .*promises 3 rows"),
    ("4 3\n", "maxcut", "line 1: .*3 rows, but the file has 0"),
    ("4 5\n1 2\n2 3\n3 4\n", None, "line 1: .*5 rows, but the file has 3"),
    ("4 3\n1 2\n2 3\n3 9\n", None, "line 1: .*a label is past 4"),
    ("p qubo 0 3 2 1\n0 0 1\n0 1 1\n1 2 1\n", None, "line 1: .*2 diagonal rows"),
    ("3 4\n" + TRIPLES, "maxcut", "line 5: the label 4 is past the 3 spins"),
    ("2\n0 1 1\n1 2 1\n", "ising", "line 3: the label 2 is past"),
    ("2\na b 1\nb c 1\n", "ising", "line 3: the label 'c' is past"),
    (TRIPLES + "\n4 5\n", None, "line 6: .*too short"),
    ("1 2 3\n2 3\n", "maxcut", "line 2: .*too short"),
    ("4 5\n1 4\n" + TRIPLES, "ising", "line 2: .*too short"),
    ("a b\nb c 1\nc d 1\n", None, "line 1: .*too short"),
    ("i,j,J\n1,2,\n2,3,\n", None, "line 2: .*too short"),
    ("1 2\n2 3\n", "qubo", "line 1: .*too short"),
    (TRIPLES + "1 4 1 1\n", None, "line 5: .*too long"),
    ("1 4 NaN\n" + TRIPLES, None, "line 1: 'NaN' is not a finite number"),
    ("1 4 oops\n" + TRIPLES, "ising", "line 1 is a row of data, .*not a number"),
    ("a b oops\nb c 1\nc d 1\n", None, "line 1: 'oops'"),
    ("i,j,J\n1,4,n/a\n" + CSV, None, "line 2: 'n/a'"),
    (TRIPLES + "1 4 1e999\n", None, "line 5: '1e999' is not a finite"),
    (TRIPLES + "1 4 1_0\n", None, "line 5: '1_0'"),
    ("1,2\n#REF!,3\n2,3\n", None, "line 2: '#REF!' is not a label"),
    ("1O 4 1\n" + TRIPLES, None, "line 1: the label '1O'"),
    (TRIPLES + "1.5 4 1\n", None, "line 5: '1.5' is not a label"),
    ("é b 1\nè b 1".encode("cp1252"), None, "line 1: .*UTF-8"),
    ("1\t2\t1,250\n2\t3\t7\n", None, "line 1: '1,250' .*thousands"),
    ("1;2;0,5\n2;3;1.250\n", None, "line 2: '1.250' .*thousands"),
    ("1 2 3\n2 1 3\n", None, "line 2: every pair is listed both ways"),
    ("1 2 3\n2 1 4\n", "biqmac", "line 2: Q must be symmetric"),
    ("1 2 3\n1 2 3\n", "biqmac", "line 2: .*also on line 1"),
    ("# vartype=INTEGER\n" + TRIPLES, None, "line 1: vartype"),
    ("# vartype=SPIN\n" + TRIPLES, "qubo", "so it is ising, not qubo"),
    ("p qubo 0 2 0 1\n0 1 1\n", "biqmac", "so it is qubo, not biqmac"),
    (
        "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 3\n",
        None,
        "Matrix Market.*--format",
    ),
    ("1 1 1e308\n1 1 1e308\n", None, "finite"),
    (MATRIX.replace("2 0\n", "3 0\n"), None, "line 3: .*symmetric.*line 4"),
    (MATRIX.replace("2 0\n", "2 1\n"), None, "line 4: the diagonal"),
    (MATRIX.replace("2 0\n", "2\n"), None, "line 4: .*too short"),
    (MATRIX.replace("0 0.5 0 0\n", ""), None, "line 3: .*square"),
    ("5\n" + MATRIX, "matrix", "line 1: .*not the size"),
    (",b,a\na,0,1\nb,1,0\n", "matrix", "line 1: .*same order"),
    (saved(np.save, np.full((2, 2), np.nan)), None, "row 0: .*not finite"),
    (saved(np.save, np.zeros((2, 3))), None, "square"),
    (saved(np.save, np.zeros((2, 2), dtype=object)), None, "unpickled"),
    (saved(np.save, COUPLINGS)[:-8], None, "promises"),
    (saved(np.savez, J=COUPLINGS, h=np.ones(4)), None, "J.npy.*h.npy"),
    (gzip.compress(TRIPLES.encode())[:-9], None, "cannot be unpacked"),
    (lzma.compress(TRIPLES.encode())[:-9], None, "unpacked: it ends too early"),
    (bz2.compress(TRIPLES.encode()) + b"BZh9 damaged", None, "archive cannot be unpacked"),
    (b"name\0\0\0ustar\0" + TRIPLES.encode(), None, "line 1: .*neither text"),
    (bqpjson()[:-1], None, r"line \d+: not valid JSON"),
    (bqpjson(offset=float("nan")), None, "offset must be a finite number"),
    (bqpjson().replace("offset", "ofset"), None, "no 'offset'"),
    (bqpjson().replace("offset", "scale"), None, "'scale' twice"),
    (bqpjson(variable_ids=[2]), None, r"quadratic_terms\[0\] uses the id 7"),
    (bqpjson(metadata={"kobold_gym": {"format_version": 2}}), None, "format version 2"),
]


@pytest.mark.parametrize(("content", "format", "cause"), BAD, ids=[cause for *_, cause in BAD])
def test_a_bad_file_is_refused_with_its_line_and_cause(read, content, format, cause):
    with pytest.raises(kg.ProblemFileError, match=f"problem.dat: .*{cause}"):
        read(content, format)


def test_a_message_shows_control_characters_as_text(read):
    with pytest.raises(kg.ProblemFileError, match=r"'\\x1b\[2Jb'"):
        read("a \x1b[2Jb 1\n")


@pytest.mark.parametrize("header", ["1000000000 1", "1e9", "p qubo 0 1000000000 0 1"])
def test_a_billion_spins_are_refused(read, header):
    with pytest.raises(kg.TooLargeError, match=r"line 1: .*1,000,000 spins"):
        read(f"{header}\n1 2 1\n")


def test_more_spins_than_gset_has_are_read(read):
    assert read("50000 1\n1 2 1\n", "maxcut").model.n_spins == 50_000


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lzma.compress, bz2.compress, lambda data: saved(zipped, data)]
)
def test_content_past_the_limit_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr("kobold_gym.files.source.MAX_FILE_BYTES", 1000)
    assert read(pack(TRIPLES.encode().ljust(1000))).model.n_spins == 4
    with pytest.raises(kg.TooLargeError, match="limit"):
        read(pack(TRIPLES.encode().ljust(1001)))


def test_an_open_file_is_not_a_path():
    with pytest.raises(ValueError, match="path, not a StringIO"):
        kg.read_model(io.StringIO(TRIPLES))
