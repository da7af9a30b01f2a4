"""Reading Ising, QUBO and Max-Cut files, and writing models. See `docs/how-to/files.md`."""

from .messages import ProblemFileError
from .problem import Problem
from .read import read_model, read_problem
from .write import write_model

__all__ = ["Problem", "ProblemFileError", "read_model", "read_problem", "write_model"]
