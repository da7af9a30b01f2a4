"""A model together with how its file was read, and answers in the file's own terms."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ..model import IsingModel
from ..states import as_spins
from .messages import counted

# Each format's objective, in variables written {v}, and how it counts a pair.
FORMATS = {
    "ising": ("sum J_ij {v}_i {v}_j + sum h_i {v}_i", "each pair counts once"),
    "maxcut": ("the cut, sum w_ij (1 - s_i s_j)/2,", "each edge counts once"),
    "qubo": ("sum q_ij x_i x_j", "each off-diagonal entry counts once"),
    "biqmac": ("x'Qx", "Q is symmetric, so each pair counts twice"),
    "matrix": ("sum J_ij s_i s_j", "each pair counts once"),
    "bqpjson": ("scale * (offset + linear + quadratic terms)", "each term counts once"),
}


@dataclass(frozen=True)
class Problem:
    """What `read_problem` found in a file.

    Attributes:
        model: The Ising model. Its energy is the file's objective, or the negative of that when
            `maximize` is true. Its `labels` are the names of the file's variables.
        format: The format that the file was read in.
        assumed: True when `format` is a guess: you gave none, and the content does not show it.
        maximize: Whether the objective is maximised. Always true for `maxcut`.
        binary: Whether the file's variables are 0 and 1. If so, 0 is spin −1 and 1 is spin +1.
        notes: What else the reader did, such as skipping a title.
        warnings: The reader's choices that affect the energies, such as adding up a pair that is
            listed twice.
        instance: Which problem was read, counting from 1, or None if the file holds only one.
    """

    model: IsingModel
    format: str
    assumed: bool
    maximize: bool
    binary: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    instance: int | None = None

    @property
    def convention(self) -> str:
        """A sentence that states the objective, how it counts pairs, and its sign as an energy."""
        objective, counting = FORMATS[self.format]
        letter, values = ("x", "{0, 1}") if self.binary else ("s", "{-1, +1}")
        aim, sign = ("Maximise", "minus ") if self.maximize else ("Minimise", "")
        return (
            f"{aim} {objective.format(v=letter)} over {letter} in {values}; {counting}; "
            f"the energy is {sign}this objective."
        )

    def objective(self, spins: ArrayLike) -> Any:
        """The file's own objective, such as the cut, for one state or for each in a batch."""
        energy = self.model.energy(spins)
        return 0.0 - energy if self.maximize else energy

    def assignment(self, spins: ArrayLike) -> dict[Hashable, int]:
        """One state as a dict by the file's labels: 0 or 1 for binary variables, otherwise ±1."""
        state = as_spins(spins, self.model.n_spins)
        if state.ndim != 1:
            raise ValueError(f"expected one state, not a batch of shape {state.shape}")
        values = state > 0 if self.binary else state
        return dict(zip(self.model.labels, map(int, values), strict=True))

    def describe(self) -> str:
        """A few lines of text that say how the file was read, with any notes and warnings."""
        model = self.model
        assumed = " (assumed; --format chooses another)" if self.assumed else ""
        size = f"{counted(model.n_spins, 'spin')}, {counted(model.n_couplings, 'coupling')}"
        lines = [f"Read {model.name} as {self.format}{assumed}: {size}.", self.convention]
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)
