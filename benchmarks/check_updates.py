"""The time of `kobold check` on a script, as a ratio to the script's own start-up.

Start-up is plain Python's time on the same script, up to its first optimiser step: no check that
reads gradients can take less. Both are CPU-seconds of the whole command and all its processes.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

REPEATS = 5
LEARNER = """
from stable_baselines3 import {algorithm}

{algorithm}("MlpPolicy", "CartPole-v1", seed=0).learn(1_000_000)
"""
UP_TO_FIRST_STEP = """
import os, runpy
from torch.optim.optimizer import register_optimizer_step_pre_hook

register_optimizer_step_pre_hook(lambda *_: os._exit(0))
runpy.run_path("learner.py", run_name="__main__")
"""


def cpu_seconds(arguments: list[str], folder: str) -> float:
    """Run Python with these arguments. It must succeed, so a check must pass."""
    before = os.times()
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=folder, env=one_thread, capture_output=True, check=True)
    after = os.times()
    seconds = after.children_user - before.children_user
    return seconds + after.children_system - before.children_system


def main() -> None:
    """Time Stable-Baselines3's learners, with their default settings."""
    print("| Learner | Start-up | Check | Ratio (least to most) |\n|---|--:|--:|--:|")
    for algorithm in sys.argv[1:] or ("PPO", "A2C", "DQN"):
        starts, checks = [], []
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "learner.py").write_text(LEARNER.format(algorithm=algorithm))
            for _ in range(REPEATS):
                starts.append(cpu_seconds(["-c", UP_TO_FIRST_STEP], folder))
                command = ["-m", "kobold_gym.baselines.cli", "check", "learner.py"]
                checks.append(cpu_seconds(command, folder))
        ratios = [check / start for check, start in zip(checks, starts, strict=True)]
        seconds = f"{statistics.median(starts):.1f} s | {statistics.median(checks):.1f} s"
        ratio = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        print(f"| {algorithm} | {seconds} | {ratio} |")


if __name__ == "__main__":
    main()
