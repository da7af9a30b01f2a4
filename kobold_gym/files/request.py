"""What the caller asks of a reader, and what a reader hands back."""

from dataclasses import dataclass

from ..convert import Terms
from .messages import ProblemFileError, counted
from .problem import FORMATS

LIST_FORMATS = {
    "maxcut": "weighted edges",
    "ising": "couplings",
    "qubo": "0/1, a pair counts once",
    "biqmac": "0/1, a pair counts twice",
}
TERM_FORMATS = {name: LIST_FORMATS[name] for name in ("maxcut", "ising", "qubo")}
MATRIX_FORMATS = {
    "matrix": "couplings",
    "maxcut": "an adjacency matrix",
    "qubo": "0/1, every entry counts",
    "ising": "couplings, with fields on the diagonal",
    "biqmac": "0/1, one triangle stands for both",
}


@dataclass(frozen=True)
class Reading:
    """A file's objective in its own variables, 0/1 if `binary`. For `maxcut`, its edges.

    `maximize` is true if the file itself says so. `instance` is None in a file of one problem.
    """

    format: str
    terms: Terms
    binary: bool = False
    assumed: bool = False
    maximize: bool = False
    instance: int | None = None


@dataclass(frozen=True)
class Request:
    """The caller's choices. `layout` is `list` or `matrix`, from a format such as `qubo-list`."""

    format: str | None
    layout: str | None
    maximize: bool
    instance: int | None

    @classmethod
    def parse(cls, format: str | None, maximize: bool, instance: int | None) -> "Request":
        if format in (None, *FORMATS):
            return cls(format, None, maximize, instance)
        name, _, layout = str(format).partition("-")
        if name not in LIST_FORMATS or layout not in ("list", "matrix"):
            raise ValueError(
                f"unknown format {format!r}; the formats are {', '.join(FORMATS)}. A format says "
                "what the numbers mean: the kind of file, such as GML or LP, is detected"
            )
        return cls(name, layout, maximize, instance)

    def settle(self, evidence: str, *fitting: str) -> str:
        """The format of a file that says what it is. The caller may not contradict it."""
        if self.format not in (None, *fitting):
            raise ProblemFileError(
                f"the file holds {evidence}, so it is {fitting[0]}, not {self.format}"
            )
        return self.format or fitting[0]

    def require(self, evidence: str, choices: dict[str, str]) -> str:
        """The format of a file that does not say what its numbers mean. The caller must."""
        if self.format is None or self.format not in choices:
            fault = f"is not {self.format}" if self.format else "does not say what it means"
            raise ProblemFileError(f"the file holds {evidence}, which {fault}. {ask(choices)}")
        return self.format

    def choose(self, count: int, what: str = "problems") -> int:
        """The position, from 0, of the problem to read among the file's `count`."""
        if self.instance is None and count > 1:
            raise ProblemFileError(
                f"the file holds {count:,} {what}. "
                f"Choose one with --instance (instance= in Python), from 1 to {count:,}"
            )
        if (self.instance or 1) > count:
            raise ProblemFileError(
                f"there is no instance {self.instance}: the file holds {counted(count, 'problem')}"
            )
        return (self.instance or 1) - 1


def ask(choices: dict[str, str]) -> str:
    """The sentence that asks for a format."""
    *first, last = (f"{name} ({meaning})" for name, meaning in choices.items())
    return f"Choose with --format (format= in Python): {', '.join(first)} or {last}"
