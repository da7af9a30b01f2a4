"""Telling the user why a first run is slow."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from .terminal import remarks


class _SayOnce(logging.Handler):
    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said:
            self.said = True
            remarks.print("Compiling the solver, which takes some seconds. Later runs reuse it.")


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say on standard error, terminal or not, when a kernel must be compiled."""
    logger, handler = logging.getLogger("kobold_gym.kernels"), _SayOnce()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
