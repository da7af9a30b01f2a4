"""Rows of cells may be valid as a list, as a matrix, as both or as neither. This decides."""

from dataclasses import replace

from ...convert import labels_of
from ..constants import is_from_qoblib, with_constants
from ..messages import ProblemFileError, Remarks, at_line
from ..pairs import repeated
from ..request import LIST_FORMATS, MATRIX_FORMATS, Reading, Request, ask
from ..square import Square
from .columns import titled_columns
from .dimacs import is_dimacs, read_dimacs
from .listing import Listing, read_listing
from .matrix import read_square
from .or_library import choose_problem
from .table import Table, read_table, typical_shape
from .terms import listed_terms

_BOTH = "the rows are valid both as a matrix and as a list"


def read_rows(text: str, request: Request, remarks: Remarks) -> Reading:
    table = read_table(text, remarks)
    if is_dimacs(table):
        reading = read_dimacs(table, request, remarks)
    else:
        table, instance = choose_problem(table, request, remarks)
        reading = replace(_read_problem(table, request, remarks), instance=instance)
    return with_constants(reading, table.constants, remarks)


def _read_problem(table: Table, request: Request, remarks: Remarks) -> Reading:
    format, layout = request.format, request.layout
    if any(row.is_qbsolv_header for row in table.rows):
        format, layout = request.settle("a 'p qubo' line", "qubo"), "list"
    if table.vartype:
        fitting = ("ising", "qubo") if table.vartype == "BINARY" else ("ising",)
        marked = replace(request, format=format)
        format, layout = marked.settle(f"the line 'vartype={table.vartype}'", *fitting), "list"
    if format is None and is_from_qoblib(table.constants):
        format = "biqmac"
    if format is None:
        return _read_unmarked(table, remarks)
    if format == "matrix" or layout == "matrix":
        return _as_matrix(table, format, remarks)
    if layout == "list" or not _fits_a_square(table):
        return _as_list(table, read_listing(table), format, remarks)
    return _read_either(table, format, remarks)


def _as_list(table: Table, listing: Listing, format: str, remarks: Remarks) -> Reading:
    terms = listed_terms(listing, format, bool(table.vartype), remarks)
    return Reading(format, terms, format in ("qubo", "biqmac") or table.vartype == "BINARY")


def _as_matrix(table: Table, format: str, remarks: Remarks) -> Reading:
    square = read_square(table, remarks)
    if format != "matrix":
        n = len(square.labels)
        remarks.notes.append(f"The rows were read as a {n} × {n} matrix.")
    return square.reading(format, remarks)


def _read_either(table: Table, format: str, remarks: Remarks) -> Reading:
    """The caller has said what the numbers mean, but not how they are laid out."""
    square, listing, found = _square(table), None, Remarks()
    try:
        listing = read_listing(table)
        reading = _as_list(table, listing, format, found)
    except ProblemFileError as error:
        usual = square is not None and _is_usual(square, format)
        if usual and listing and not listing.weighted and format != "maxcut":
            raise ProblemFileError(f"{error}. For a matrix, use --format {format}-matrix") from None
        if format == "ising" and usual and listing is None:
            choices = {"matrix": "couplings", "ising-matrix": MATRIX_FORMATS["ising"]}
            raise ProblemFileError(f"this is a matrix, not a list. {ask(choices)}") from None
        lopsided_q = square and format == "qubo" and listing is None and not _is_titled(table)
        if format != "ising" and (usual or lopsided_q or _is_meant_as_matrix(table)):
            return _as_matrix(table, format, remarks)
        raise
    if square and not listing.titled and format != "ising":
        if _is_usual(square, format):
            choices = {f"{format}-matrix": "a row for each spin", f"{format}-list": "a term a row"}
            raise ProblemFileError(f"{_BOTH}. {ask(choices)}")
        if listing.weighted and (square.is_mirrored or _is_odd_qubo(listing, format)):
            found.warnings.append(
                "The three rows were read as a list, though they could be a matrix. "
                f"Say which with --format {format}-list or {format}-matrix."
            )
    remarks.notes += found.notes
    remarks.warnings += found.warnings
    return reading


def _read_unmarked(table: Table, remarks: Remarks) -> Reading:
    square = _square(table)
    mirrored = square is not None and square.is_mirrored and len(square.labels) > 1
    hollow = square is not None and _is_usual(square, "matrix")
    try:
        listing = read_listing(table)
    except ProblemFileError:
        if hollow or (mirrored and not _is_titled(table)) or _is_meant_as_matrix(table):
            return _as_matrix(table, "matrix", remarks)
        raise
    if (hollow or mirrored) and not listing.titled:
        if len({type(label) for label in labels_of(listing.triples)}) > 1:
            return _as_matrix(table, "matrix", remarks)
        choices = {"matrix" if hollow else "ising-matrix": "a matrix of couplings"}
        choices |= {"qubo-matrix": "a matrix Q", "maxcut-matrix": "an adjacency matrix"}
        choices |= {
            "ising": "a list of couplings",
            "qubo-list": "of terms",
            "maxcut-list": "of edges",
        }
        raise ProblemFileError(f"{_BOTH}. {ask(choices)}")
    if listing.header and listing.header.n_rows is not None and listing.weighted:
        listed_terms(listing, "ising", True, Remarks())  # a fault in every format comes first
        raise at_line(
            listing.header.row.line,
            f"a header 'n m' over triples does not say what they mean. {ask(LIST_FORMATS)}",
        )
    reading = _as_list(table, listing, "ising" if listing.weighted else "maxcut", remarks)
    return replace(reading, assumed=listing.weighted)


def _square(table: Table) -> Square | None:
    try:
        return read_square(table, Remarks()) if _fits_a_square(table) else None
    except ProblemFileError:
        return None


def _fits_a_square(table: Table) -> bool:
    """A quick test that spares a long list the cost of being tried as a matrix."""
    width = typical_shape(table.rows)[0]
    return sum(len(row.cells) == width for row in table.rows) <= 2 * width + 2


def _is_usual(square: Square, format: str) -> bool:
    """Whether a matrix is as people write one in this format."""
    hollow = not square.entries.diagonal().any()
    diagonal_fits = hollow or format not in ("maxcut", "matrix")
    return square.is_mirrored and diagonal_fits and (format == "matrix" or len(square.labels) > 1)


def _is_odd_qubo(listing: Listing, format: str) -> bool:
    """Any square is a valid Q. An ordinary list repeats no pair and skips no label."""
    labels = set(labels_of(listing.triples))
    counting = labels in ({*range(len(labels))}, {*range(1, len(labels) + 1)})
    ordinary = listing.header or (counting and not repeated(listing.triples))
    return format == "qubo" and not ordinary


def _is_titled(table: Table) -> bool:
    return any(map(titled_columns, table.rows))


def _is_meant_as_matrix(table: Table) -> bool:
    """Whether a faulty file is nearer to a matrix, whose fault is then the one to name."""
    width = typical_shape(table.rows)[0]
    return width > 3 and len(table.rows) < 2 * width and not _is_titled(table)
