"""Copying what a learner holds, lambdas included, without the files that it logs to.

Stored policies name `NullFile` and `null_csv_writer`, so those must stay where they are.
"""

import csv
import io
import os
from collections.abc import Callable
from typing import IO, Any

import cloudpickle

_CSV_WRITER = type(csv.writer(io.StringIO()))


class NullFile(io.StringIO):
    """Stands for an open file, and discards text and bytes alike."""

    name = os.devnull

    def write(self, content: Any) -> int:
        return len(content)


def null_csv_writer() -> Any:
    return csv.writer(NullFile())


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes a `NullFile` in place of each open file.

    `reduce(value)` may say how to rebuild a value, as `__reduce__` does. `key(value)` may give a
    persistent id, by which the reader finds a value that is not to be copied.
    """

    def __init__(
        self,
        file: IO[bytes],
        reduce: Callable[[Any], tuple[Any, ...] | None] = lambda value: None,
        key: Callable[[Any], int | None] = lambda value: None,
    ) -> None:
        super().__init__(file)
        self._reduce, self._key = reduce, key

    def persistent_id(self, value: Any) -> int | None:
        return self._key(value)

    def reducer_override(self, value: Any) -> Any:
        is_temporary_file = type(value).__module__ == "tempfile" and hasattr(value, "write")
        if isinstance(value, io.IOBase) or is_temporary_file:
            return NullFile, ()
        if isinstance(value, _CSV_WRITER):
            return null_csv_writer, ()
        return self._reduce(value) or super().reducer_override(value)
