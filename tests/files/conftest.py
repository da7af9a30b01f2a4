import pytest

import kobold_gym as kg


@pytest.fixture
def read(tmp_path):
    """`read_problem` of a file with this content. Its name never says what it holds."""

    def read(content, *args, **kwargs):
        path = tmp_path / "problem.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return kg.read_problem(path, *args, **kwargs)

    return read
