"""Seeding the global generators, so that two runs of `train` start from the same network."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...support.imports import AfterImport


def seed_generators(seed: int) -> None:
    """Seed Python, NumPy and, if it is loaded, torch."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the generators, and torch's too if the block is the first to import it.

    Importing torch here instead would cost seconds for a learner that does not use it.
    """
    seed_generators(seed)
    hook = AfterImport(["torch"], lambda torch: torch.manual_seed(seed))
    sys.meta_path.insert(0, hook)
    try:
        yield
    finally:
        sys.meta_path.remove(hook)
