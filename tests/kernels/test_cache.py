"""The cache of compiled kernels, whose files may be damaged, stale or impossible to write."""

import json
import logging
import os
import pickle
from pathlib import Path

import numba
import pytest
from plain import kobold, python

from kobold_gym.kernels import cache, sweeps
from kobold_gym.kernels.compile import helper, kernel

CHAIN_12 = 4.899913132  # the mean optimal value


@helper
def halve(number):
    return number / 2


def fresh_kernel():
    """The same kernel each time, as a new process would meet it."""

    def add_half(number):
        return number + halve(number)

    return kernel(add_half)


@pytest.fixture
def folder(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    caplog.set_level(logging.INFO, "kobold_gym.kernels")
    return tmp_path


def spoil_machine_code(data):
    digest, compiled = pickle.loads(data)
    middle = len(compiled) // 4
    return pickle.dumps((digest, compiled[:middle] + b"\xcc" * 64 + compiled[middle + 64 :]))


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-20]),
        ("nbi", lambda data: bytes(len(data))),
        ("nbc", lambda data: b""),
        ("nbc", lambda data: data[: len(data) // 2]),
        ("nbc", spoil_machine_code),
    ],
)
def test_a_damaged_file_is_compiled_again_and_mended(folder, caplog, suffix, damage):
    fresh_kernel()(2.0)
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [fresh_kernel()(4.0), fresh_kernel()(6.0)] == [6.0, 9.0]
    assert caplog.messages == ["compiling add_half"] * 2


def test_code_for_other_types_is_not_loaded(folder):
    first = fresh_kernel()
    first(2), first(2.0)
    for_integers, for_floats = sorted(folder.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh_kernel()(0.5) == 0.75


def test_python_can_call_a_helper():
    assert halve(3) == 1.5


def test_the_command_outlives_a_damaged_cache(tmp_path):
    def solve():
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = kobold("solve", "chain:12", "--json", env=variables)
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["mean_value"] == pytest.approx(CHAIN_12)
        return done.stderr

    assert solve().count("Compiling") == 1
    for pattern in "*lowest_energy*.nbi", "*start_waiting*.nbc":
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(b"")
    assert "Compiling" in solve()
    assert solve() == ""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_solve_outlives_a_full_disk(tmp_path):
    code = """
        import resource
        import kobold_gym as kg

        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        print(kg.solve(kg.Game("chain:12")).mean_value)
    """
    printed = python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert float(printed) == pytest.approx(CHAIN_12)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize(
    ("edited", "matters"),
    [("top", True), ("middle", True), ("bottom", True), ("beside", False)],
)
def test_a_revision_follows_what_a_module_imports(tmp_path, edited, matters):
    sources = {"top": "from . import middle", "middle": "from .bottom import x", "bottom": "x = 1"}
    revisions = []
    for name, addition in ("before", ""), ("after", "\ny = 2"):
        (tmp_path / name).mkdir()
        for module, text in {**sources, "beside": "x = 1"}.items():
            (tmp_path / name / f"{module}.py").write_text(text + addition * (module == edited))
        revisions.append(cache.revision(tmp_path / name / "top.py"))
    assert (revisions[0] != revisions[1]) == matters
    assert sweeps.sweep.__qualname__.endswith(cache.revision(Path(sweeps.__file__)))
