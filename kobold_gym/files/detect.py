"""Choosing a file's format from its content, and reading the objective in that format."""

from dataclasses import dataclass

import numpy as np

from ..convert import Terms
from .bqpjson import bqpjson_terms, looks_like_json
from .cells import read_number
from .columns import titled_columns
from .listing import read_listing
from .matrix import NUMPY_MAGIC, numpy_terms, text_terms
from .messages import ProblemFileError, Remarks, at_line
from .source import decode
from .table import Table, read_table, typical_shape
from .terms import listed_terms

_ASK = "Choose with --format (format= in Python):"
_LISTINGS = (
    "maxcut (weighted edges), ising (couplings), qubo (0/1, a pair counts once) "
    "or biqmac (0/1, a pair counts twice)"
)


@dataclass(frozen=True)
class Reading:
    """A file's objective in its own variables, 0/1 if `binary`. For `maxcut`, its edges."""

    format: str
    terms: Terms
    binary: bool = False
    assumed: bool = False


def read_objective(content: bytes, format: str | None, remarks: Remarks) -> Reading:
    if content.startswith(NUMPY_MAGIC):
        return Reading(_settled(format, "a NumPy array", "matrix"), numpy_terms(content))
    text = decode(content)
    if looks_like_json(text) or (format == "bqpjson" and text.strip()):
        return Reading(_settled(format, "JSON", "bqpjson"), *bqpjson_terms(text, remarks))
    table = read_table(text, remarks)
    if any(row.is_qbsolv_header for row in table.rows):
        format = _settled(format, "a 'p qubo' line", "qubo")
    if table.vartype == "BINARY":
        format = _settled(format, "the line 'vartype=BINARY'", "ising", "qubo")
    elif table.vartype == "SPIN":
        format = _settled(format, "the line 'vartype=SPIN'", "ising")
    if format is None:
        return _read_unmarked(table, remarks)
    if format == "matrix":
        return Reading(format, text_terms(table, remarks))
    is_qubo = format in ("qubo", "biqmac")
    if is_qubo:
        _question_square(table, remarks)
    terms = listed_terms(read_listing(table), format, bool(table.vartype), remarks)
    return Reading(format, terms, is_qubo or table.vartype == "BINARY")


def _question_square(table: Table, remarks: Remarks) -> None:
    """A QUBO's matrix is no list of triples, though one of three variables can pass for it."""
    n = len(table.rows)
    if n >= 3 and all(row.shape == (n, n) for row in table.rows):
        advice = "For a matrix Q, use IsingModel.from_qubo(numpy.loadtxt(path)) in Python"
        if n > 3:
            raise at_line(table.rows[0].line, f"this is a square, not a list of triples. {advice}")
        q = np.array([[read_number(cell, row.line) for cell in row.cells] for row in table.rows])
        above, below = np.triu(q, 1), np.tril(q, -1).T
        if np.array_equal(above, below) or not above.any() or not below.any():
            remarks.warnings.append(f"The three rows were read as triples. {advice}.")


def _settled(asked: str | None, evidence: str, *fitting: str) -> str:
    """The format of a file that says what it is. The caller may not contradict it."""
    if asked not in (None, *fitting):
        raise ProblemFileError(f"the file holds {evidence}, so it is {fitting[0]}, not {asked}")
    return asked or fitting[0]


def _read_unmarked(table: Table, remarks: Remarks) -> Reading:
    """Rows of cells may be valid as a listing, as a matrix, as both or as neither."""
    try:
        listing = read_listing(table)
    except ProblemFileError:
        if _is_matrix(table) or _is_meant_as_matrix(table):
            return Reading("matrix", text_terms(table, remarks))
        raise
    if not listing.titled and _is_matrix(table):
        if len({type(label) for triple in listing.triples for label in triple[:2]}) > 1:
            return Reading("matrix", text_terms(table, remarks))
        raise ProblemFileError(
            f"the rows are valid both as a matrix and as a list. {_ASK} matrix, {_LISTINGS}"
        )
    if listing.header and listing.header.n_rows is not None and listing.weighted:
        listed_terms(listing, "ising", True, Remarks())  # a fault in every format comes first
        raise at_line(
            listing.header.row.line,
            f"a header 'n m' over triples does not say what they mean. {_ASK} {_LISTINGS}",
        )
    format = "ising" if listing.weighted else "maxcut"
    return Reading(format, listed_terms(listing, format, False, remarks), assumed=listing.weighted)


def _is_matrix(table: Table) -> bool:
    try:
        text_terms(table, Remarks())
    except ProblemFileError:
        return False
    return True


def _is_meant_as_matrix(table: Table) -> bool:
    """Whether a faulty file is nearer to a matrix, whose fault is then the one to name."""
    width = typical_shape(table.rows)[0]
    return width > 3 and len(table.rows) < 2 * width and not any(map(titled_columns, table.rows))
