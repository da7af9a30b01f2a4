"""What only shows in a process of its own."""

import multiprocessing
import os
import signal
import subprocess
import sys

import pytest
from plain import python

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def test_importing_registers_the_environment_and_loads_nothing_heavy():
    python("""
        import sys, gymnasium, kobold_gym
        env = gymnasium.make("KoboldIsing-v0")
        env.reset()
        env.step(0)
        assert not {"numba", "torch", "matplotlib"} & set(sys.modules)
    """)


@pytest.mark.parametrize("context", multiprocessing.get_all_start_methods())
def test_workers_find_the_environment_by_its_long_id(context):
    python(f"""
        import functools, gymnasium
        make = functools.partial(gymnasium.make, "kobold_gym:KoboldIsing-v0")
        envs = gymnasium.vector.AsyncVectorEnv([make] * 2, context={context!r})
        envs.reset(seed=0)
        assert envs.step([0, 1])[0].shape == (2, 12)
        envs.close()
    """)


@posix
def test_a_fork_after_a_threaded_solve_works_on_one_thread():
    code = """
        import multiprocessing, threading
        import kobold_gym as kg
        from kobold_gym.support.machine import default_threads

        def work(_):
            return kg.solve(kg.Game("spin-glass:18")).mean_value, default_threads()

        value = kg.solve(kg.Game("spin-glass:18"), threads=2).mean_value
        assert threading.active_count() == 1
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map(work, range(2)) == [(value, 1)] * 2
    """
    python(code, env={k: v for k, v in os.environ.items() if k != "KOBOLD_THREADS"})


@posix
def test_ctrl_c_stops_a_long_solve_within_its_first_sweeps():
    code = """if True:
        import signal, kobold_gym as kg
        signal.signal(signal.SIGINT, signal.default_int_handler)
        kg.solve(kg.Game("spin-glass:26"), progress=lambda stage, _: print(stage, flush=True))
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        next(line for line in process.stdout if line.startswith("sweep 2"))
        process.send_signal(signal.SIGINT)
        later, errors = process.communicate()
    assert "KeyboardInterrupt" in errors
    assert "sweep 6" not in later  # of the 14 or more that it needs


def test_kernels_run_with_no_writable_folder():
    # Permissions do not bind root, so the test of a cache folder is made to fail instead.
    printed = python("""
        import tempfile

        def refuse(*arguments, **options):
            raise PermissionError("read-only file system")

        tempfile.TemporaryFile = refuse
        import kobold_gym as kg
        from kobold_gym.kernels.sweeps import start_waiting

        print(kg.solve(kg.Game("chain:12")).mean_value, type(start_waiting._cache).__name__)
    """).split()
    assert float(printed[0]) == pytest.approx(4.899913132)
    assert printed[1] == "NullCache"
