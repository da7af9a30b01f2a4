"""A worker that has imported everything and loaded its kernels, and forks for each job.

It serves tests of what a run reads and leaves behind, which need a clean process but no new one.
"""

import importlib
import os
import pickle
import sys

import kobold_gym as kg
from kobold_gym.baselines.leaderboard.plan.agents import agent_spec
from kobold_gym.baselines.leaderboard.plan.tasks import Task
from kobold_gym.baselines.leaderboard.runs import worker
from kobold_gym.baselines.leaderboard.runs.job import Job, Outcome
from kobold_gym.baselines.leaderboard.runs.versions import forget_installed


def run(job):
    return worker._run(pickle.dumps(job), lambda stage, done: None)


def serve():
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    del sys.modules[__name__]  # or it would count among the files that each agent reads
    for name in "chain:3", "spin-glass:5":
        run(Job(Task.of(kg.Game(name)), agent_spec("greedy"), 0, 1, True, 2, False))
    while requests.peek():
        folder, path, job = pickle.load(requests)
        if not os.fork():
            os.chdir(folder)
            sys.path[:] = path
            importlib.invalidate_caches()
            forget_installed()
            replies.write(pickle.dumps(run(job)))
            replies.flush()
            os._exit(0)
        if status := os.wait()[1]:
            replies.write(pickle.dumps(Outcome.failure(f"the fork ended with status {status}")))
            replies.flush()
