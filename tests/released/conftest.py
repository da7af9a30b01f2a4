import pytest
from in_process import running_here


@pytest.fixture(autouse=True)
def _in_process():
    """The leaderboard's own tests hold what a run's process promises."""
    with running_here():
        yield
