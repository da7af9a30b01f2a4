"""Why a run failed, in words for its row."""

import traceback
from pathlib import Path

from .modules import is_library


def failure_reason(error: BaseException) -> str:
    """The error, and the last line of the user's own code that it passed through."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not is_library(f.filename)]
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"
