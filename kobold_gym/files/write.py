"""From a model to a file that reads back as the same model."""

import gzip
import os

from ..model import IsingModel
from ..support.atomic import atomic_write
from ..support.machine import require_memory
from .bqpjson import bqpjson_text
from .source import require_bytes, require_spins

# The least that a coupling takes in the file, and the most in memory while it is written.
_FILE_BYTES_PER_COUPLING = 44
_MEMORY_PER_COUPLING = 600


def write_model(model: IsingModel, path: str | os.PathLike[str]) -> None:
    """Write an Ising model as a bqpjson file, compressed with gzip if the name ends in `.gz`.

    `read_model(path)` gives back an equal model, bit for bit. Labels that are integers, strings or
    tuples of them are kept, and others become strings. A model too large to read back raises
    `TooLargeError`.
    """
    if not isinstance(model, IsingModel):
        raise ValueError(f"write_model takes an IsingModel and then a path, not {model!r}")
    require_spins(model.n_spins)
    require_bytes(_FILE_BYTES_PER_COUPLING * model.n_couplings)
    require_memory(_MEMORY_PER_COUPLING * model.n_couplings, "Writing this model")
    content = bqpjson_text(model).encode()
    require_bytes(len(content))
    with atomic_write(path) as file:
        file.write(gzip.compress(content, mtime=0) if str(path).endswith(".gz") else content)
