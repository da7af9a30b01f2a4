"""The line that states a file's size, and the spins that it declares."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..cells import as_index, is_word
from ..messages import Remarks, at_line, counted, quoted
from ..source import require_spins
from .table import Row

_SIZE_WORD = re.compile(r"\b(n|m|nodes|vertices|spins|variables|edges|couplings)\b\s*[:=]?", re.I)
_STARTS_WITH_SPINS = re.compile(r"(n|nodes|vertices|spins|variables)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    """`n_linear` is stated by qbsolv alone, which counts its diagonal rows apart."""

    row: Row
    n_spins: int
    n_rows: int | None = None
    n_linear: int | None = None

    def require_rows(self, n_rows: int, n_linear: int, fields_apart: bool) -> None:
        """Refuse a count of rows other than the stated one, the sign of a truncated file."""
        if self.n_linear not in (None, n_linear):
            stated, found = f"{self.n_linear:,} diagonal rows", n_linear
        elif self.n_rows in (None, n_rows) or (fields_apart and self.n_rows == n_rows - n_linear):
            return
        else:
            stated, found = counted(self.n_rows or 0, "row"), n_rows
        cause = f"the header {self.row.text} promises {stated}, but the file has {found:,}"
        raise at_line(self.row.line, cause + self.other_cause)

    @property
    def other_cause(self) -> str:
        """A first row of data with a bad value looks like a header, so errors name both."""
        if self.n_rows is None or self.n_linear is not None:
            return ""
        return f". If line {self.row.line} is a row of data, its value is missing or not a number"


def read_header(row: Row) -> Header | None:
    """`n` or `n m`, with or without a stray word, or qbsolv's `p` line. Otherwise None."""
    if row.is_qbsolv_header:
        sizes = [size for size in map(as_index, row.cells[3:]) if size is not None]
        if len(row.cells) != 6 or len(sizes) != 3:
            raise at_line(row.line, "expected 'p qubo topology maxNodes nNodes nCouplers'")
        return Header(row, sizes[0], sizes[1] + sizes[2], sizes[1])
    cells, text = row.cells, " ".join(row.cells)
    if _STARTS_WITH_SPINS.match(text) or as_index(cells[0]) is not None:
        cells = _SIZE_WORD.sub(" ", text).split()
    if len(cells) > 1 and is_word(cells[-1]):
        cells = cells[:-1]
    sizes = [size for size in map(as_index, cells) if size is not None]
    if len(sizes) == len(cells) and len(sizes) in (1, 2):
        return Header(row, sizes[0], sizes[1] if len(sizes) == 2 else None)
    return None


def spin_labels(
    first_lines: dict[int | str, int], header: Header | None, remarks: Remarks
) -> Sequence[int | str]:
    """Every spin's label, in order, given the line on which each label is first used."""
    indices = sorted(label for label in first_lines if isinstance(label, int))
    names = sorted((label for label in first_lines if isinstance(label, str)), key=_natural_order)
    if indices and names:
        rarer: Sequence[int | str] = names if len(names) <= len(indices) else indices
        odd = min(rarer, key=first_lines.__getitem__)
        raise at_line(
            first_lines[odd],
            f"the label {quoted(odd)} is unlike the others: "
            "labels must be all whole numbers or all names",
        )
    if header is None:
        require_spins(len(first_lines))
        return indices or names
    n = header.n_spins
    require_spins(n, f"line {header.row.line}: ")
    if n == 0:
        raise at_line(header.row.line, f"the header declares no spins{header.other_cause}")
    labels: Sequence[int | str]
    if names:
        past = list(first_lines)[n:]
        labels = names + [f"(unnamed {k})" for k in range(len(names) + 1, n + 1)]
    else:
        from_zero = 0 in first_lines or (header.n_linear is not None and n not in first_lines)
        labels = range(n) if from_zero else range(1, n + 1)
        past = [label for label in first_lines if label not in labels]
    if past:
        extent = "" if names else f", numbered {labels[0]} to {labels[-1]}"
        raise at_line(
            first_lines[past[0]],
            f"the label {quoted(past[0])} is past the {counted(n, 'spin')}{extent} "
            f"that the header on line {header.row.line} declares{header.other_cause}",
        )
    if unused := n - len(first_lines):
        remarks.notes.append(
            f"The header declares {counted(unused, 'spin')} that no row mentions; "
            f"the labels run from {labels[0]} to {labels[-1]}."
        )
    return labels


def _natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A key that puts `x2` before `x10`."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part) if k % 2 else 0, part) for k, part in enumerate(parts)], name
