"""The terms that a listing means in each format, and what a pair listed twice means."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..convert import Terms
from .header import spin_labels
from .listing import Listing, Triple
from .messages import Remarks, at_line, counted, quoted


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
    if format == "maxcut" and n_linear:
        remarks.warnings.append(
            f"Left out {counted(n_linear, 'row')} joining a node to itself, which no cut crosses. "
            "If those are linear terms, the format is not maxcut."
        )
    if format == "biqmac":
        return Terms.labelled(labels, _symmetric_entries(listing, remarks))
    if format != "qubo" and not from_dimod and (mirror := _mirror_line(listing)):
        if format == "ising":
            raise at_line(
                mirror,
                "every pair is listed both ways with the same value, so it could count once or "
                "twice. Keep one row a pair to count it once, or add the line '# vartype=SPIN' "
                "to add both up as dimod does",
            )
        remarks.warnings.append("Every edge is listed in both directions, and counts once.")
        return Terms.labelled(labels, triples).times(0.5)
    if repeats := repeated(triples):
        remarks.warnings.append(
            f"Added up {counted(len(repeats), 'row')} repeating an earlier pair; "
            f"the first is line {lines[repeats[0]]}."
        )
    return Terms.labelled(labels, triples)


def repeated(triples: Sequence[tuple[Any, Any, float]]) -> list[int]:
    """The positions of the terms whose pair, in either order, came before."""
    first: dict[tuple[Any, Any], int] = {}
    pairs = ((u, v) if u <= v else (v, u) for u, v, _ in triples)
    return [k for k, pair in enumerate(pairs) if first.setdefault(pair, k) != k]


def _mirror_line(listing: Listing) -> int | None:
    """If the pairs are the two halves of a symmetric matrix, the line of the first mirror image."""
    pairs = Counter(triple for triple in listing.triples if triple[0] != triple[1])
    if not pairs or any(pairs[v, u, value] != count for (u, v, value), count in pairs.items()):
        return None
    return listing.lines[repeated(listing.triples)[0]]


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
