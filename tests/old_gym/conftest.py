import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def old_python():
    """An interpreter with torch, NumPy 1, Gym 0.25 and Gymnasium 0.29, and nothing of ours."""
    python = os.environ.get("KOBOLD_OLD_PYTHON")
    if not python:
        pytest.skip("run `make old-gym`, which sets KOBOLD_OLD_PYTHON")
    return Path(python)
