import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def instances():
    folder = os.environ.get("KOBOLD_INSTANCES")
    if not folder:
        pytest.skip("set KOBOLD_INSTANCES to a folder of published instances with a manifest.json")
    return Path(folder)
