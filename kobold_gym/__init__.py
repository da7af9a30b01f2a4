"""Kobold Gym: reinforcement learning with a known answer.

A state is N binary variables, called spins, each +1 or −1. An Ising model gives every state a cost,
called its energy. At each step the agent tries to flip one spin, or waits, and its reward is the
drop in energy. `solve` finds the optimal policy exactly, `evaluate` scores your policy against it,
and `diagnose` says why your policy falls short. `check_updates` and `check_learner` find bugs in
your RL code.

Importing the package registers the Gymnasium environment `KoboldIsing-v0`, and the probes.
"""

import pkgutil
import sys
from typing import TYPE_CHECKING

import gymnasium

from .checks.probes.envs import Probe, register_probes
from .envs.metered import BudgetSpentError
from .envs.setup import EPISODE_STEPS
from .envs.spec import PortableSpec
from .envs.tabular import tabular
from .families import make_model
from .files import Problem, ProblemFileError, read_model, read_problem, write_model
from .game import Game
from .model import IsingModel
from .moved import MovedModules
from .policies.masks import with_mask
from .policies.outputs import Policy
from .policies.preferences import from_logits, from_q_values
from .protocol import Agent, Briefing, make_agent
from .states import state_index, state_spins
from .support.imports import on_first_use
from .support.machine import TooLargeError

if TYPE_CHECKING:
    from .checks.probes.check import check_learner
    from .checks.updates.check import check_updates
    from .checks.verdict import Verdict
    from .exact.soft import SoftSolution, solve_soft
    from .exact.solution import Solution, load_solution
    from .exact.solve import solve
    from .scoring.advantages import advantages
    from .scoring.critics import CriticErrors
    from .scoring.diagnose import Diagnosis, diagnose
    from .scoring.estimate import Estimate, estimate
    from .scoring.evaluate import Evaluation, evaluate
    from .scoring.sentences import CostlyState

# Python started in a checkout finds this folder first; `agents` and `baselines` are then in the
# installed copy.
__path__ = pkgutil.extend_path(__path__, __name__)
sys.meta_path.insert(0, MovedModules())  # or a moved folder's files would be loaded twice

__version__ = "0.4.0"

__all__ = [
    "Agent",
    "Briefing",
    "BudgetSpentError",
    "CostlyState",
    "CriticErrors",
    "Diagnosis",
    "Estimate",
    "Evaluation",
    "Game",
    "IsingModel",
    "Policy",
    "Probe",
    "Problem",
    "ProblemFileError",
    "SoftSolution",
    "Solution",
    "TooLargeError",
    "Verdict",
    "advantages",
    "check_learner",
    "check_updates",
    "diagnose",
    "estimate",
    "evaluate",
    "from_logits",
    "from_q_values",
    "load_solution",
    "make_agent",
    "make_model",
    "read_model",
    "read_problem",
    "solve",
    "solve_soft",
    "state_index",
    "state_spins",
    "tabular",
    "with_mask",
    "write_model",
]

# An environment's worker process may never need these, and most of them load numba.
_ON_FIRST_USE = {
    "CostlyState": ".scoring.sentences",
    "CriticErrors": ".scoring.critics",
    "Diagnosis": ".scoring.diagnose",
    "Estimate": ".scoring.estimate",
    "Evaluation": ".scoring.evaluate",
    "SoftSolution": ".exact.soft",
    "Solution": ".exact.solution",
    "Verdict": ".checks.verdict",
    "advantages": ".scoring.advantages",
    "check_learner": ".checks.probes.check",
    "check_updates": ".checks.updates.check",
    "diagnose": ".scoring.diagnose",
    "estimate": ".scoring.estimate",
    "evaluate": ".scoring.evaluate",
    "load_solution": ".exact.solution",
    "solve": ".exact.solve",
    "solve_soft": ".exact.soft",
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = on_first_use(__name__, _ON_FIRST_USE)

gymnasium.register(
    "KoboldIsing-v0",
    entry_point="kobold_gym.envs.single:KoboldEnv",
    vector_entry_point="kobold_gym.envs.batch:KoboldVectorEnv",
    max_episode_steps=EPISODE_STEPS,
)
# Sync and async batches copy this spec, so theirs can write a game as JSON too.
gymnasium.registry["KoboldIsing-v0"] = PortableSpec.of(gymnasium.spec("KoboldIsing-v0"))
register_probes()
