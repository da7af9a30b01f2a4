"""From a path to a model."""

import os
import warnings
from pathlib import Path

import numpy as np

from ..model import IsingModel, model_of
from ..support.machine import TooLargeError
from .detect import read_objective
from .messages import ProblemFileError, Remarks, printable
from .problem import FORMATS, Problem
from .source import read_content


def read_problem(
    path: str | os.PathLike[str], format: str | None = None, maximize: bool = False
) -> Problem:
    """Read a problem file, and say how it was read.

    Args:
        path: A text, JSON or NumPy file, plain or packed with gzip or zip.
        format: `ising`, `maxcut`, `qubo`, `biqmac`, `matrix` or `bqpjson`. By default the content
            decides; bare triples are taken as `ising`.
        maximize: Make the energy minus the file's objective. A cut is always maximised.

    Raises:
        ProblemFileError: The file is damaged or ambiguous. The message names the line and cause.
        TooLargeError: The file is past the limit on spins or size, or does not fit in memory.
        OSError: The file cannot be opened.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"give the file's path, not a {type(path).__name__}")
    if format not in (None, *FORMATS):
        raise ValueError(f"unknown format {format!r}; the formats are {', '.join(FORMATS)}")
    if not isinstance(maximize, bool | np.bool_):
        raise ValueError(f"maximize must be True or False, not {maximize!r}")
    try:
        with np.errstate(all="ignore"):  # the model refuses whatever overflowed
            return _read(Path(path), format, bool(maximize))
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ProblemFileError
        raise kind(printable(f"{path}: {error}")) from None


def read_model(
    path: str | os.PathLike[str], format: str | None = None, maximize: bool = False
) -> IsingModel:
    """The model of `read_problem(path, format, maximize)`. Its warnings become `UserWarning`s."""
    problem = read_problem(path, format, maximize)
    for warning in problem.warnings:
        warnings.warn(f"{problem.model.name}: {warning}", stacklevel=2)
    return problem.model


def _read(path: Path, format: str | None, maximize: bool) -> Problem:
    remarks = Remarks()
    reading = read_objective(read_content(path), format, remarks)
    objective = reading.terms.binary_to_spin() if reading.binary else reading.terms
    if reading.format == "maxcut":
        objective, maximize = objective.cut(), True
    if reading.assumed and ".qubo" in path.name.lower():
        remarks.warnings.append("The name says qubo, but the content does not: read as ising.")
    return Problem(
        model=model_of(objective.times(-1 if maximize else 1), printable(path.name)),
        format=reading.format,
        assumed=reading.assumed,
        maximize=maximize,
        binary=reading.binary,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )
