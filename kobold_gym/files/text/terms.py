"""The terms that a listing means in each format."""

from ...convert import Terms
from ..messages import Remarks, at_line, counted, quoted
from ..pairs import summed_terms
from .header import spin_labels
from .listing import Listing, Triple


def listed_terms(listing: Listing, format: str, from_dimod: bool, remarks: Remarks) -> Terms:
    """The file's objective in its own variables; for `maxcut`, its edges."""
    triples, lines = listing.triples, listing.lines
    remarks.notes += listing.remarks.notes
    remarks.warnings += listing.remarks.warnings
    if triples and not listing.weighted and format != "maxcut":
        raise at_line(lines[0], f"the row is too short: {format} needs two labels and a value")
    first_lines: dict[int | str, int] = {}
    for (u, v, _), line in zip(triples, lines, strict=True):
        first_lines.setdefault(u, line)
        first_lines.setdefault(v, line)
    n_linear = sum(u == v for u, v, _ in triples)
    if listing.header:
        listing.header.require_rows(len(triples), n_linear, fields_apart=format == "ising")
    labels = spin_labels(first_lines, listing.header, remarks)
    if format == "biqmac":
        return Terms.labelled(labels, _symmetric_entries(listing, remarks))
    return summed_terms(labels, triples, lambda k: f"line {lines[k]}", format, remarks, from_dimod)


def _symmetric_entries(listing: Listing, remarks: Remarks) -> list[Triple]:
    """One term for each pair of a symmetric Q, whether one of its two entries is listed or both."""
    entries: dict[tuple[int | str, int | str], tuple[float, int]] = {}
    terms = []
    for (u, v, value), line in zip(listing.triples, listing.lines, strict=True):
        if (u, v) in entries:
            raise at_line(line, f"the entry {quoted((u, v))} is also on line {entries[u, v][1]}")
        if (v, u) not in entries:
            terms.append((u, v, value if u == v else 2 * value))
        elif (mirror := entries[v, u])[0] != value:
            raise at_line(
                line,
                f"Q must be symmetric, but {quoted((u, v))} is {value} and line {mirror[1]} gives "
                f"{mirror[0]}. To add the two up, use the qubo format",
            )
        entries[u, v] = value, line
    if mirrored := len(entries) - len(terms):
        remarks.warnings.append(
            f"Found {counted(mirrored, 'pair')} listed both ways; "
            "each still counts twice, not four times."
        )
    return terms
