"""How often `check_learner` names a planted fault, and whether it accuses a correct learner.

python benchmarks/checker_study.py [--first-seed 200] [--seeds 2]

Every case runs the small PPO and the small DQN of `planted.py` at the default budget. A seed also
picks the autoreset mode, where the faults allow a choice, and the form of a fault that has several.
Each seed takes about 60 CPU-seconds.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

import typer
from gymnasium.vector import AutoresetMode
from planted import Code, dqn, ppo

import kobold_gym as kg
from kobold_gym.checks import faults

LEARNERS = (ppo, dqn)
PAIRS = (
    (faults.TRUNCATION, faults.RESET_STEP),
    (faults.NEXT_EPISODE, faults.TERMINATION),
    (faults.TRUNCATION, faults.SCALED),
    (faults.DISCOUNT, faults.CLIPPED),
    (faults.RESET_STEP, faults.OUT_OF_STEP),
    (faults.TRUNCATION, faults.NO_IMPROVEMENT),
)
# Bugs that the check has no name for, each with the learners in which it can be made.
OTHER_BUGS = {
    "loss broadcast": LEARNERS,
    "frozen target network": (dqn,),
    "done flag out of step": LEARNERS,
    "uncut return": (ppo,),
}


def mode_for(bugs: tuple[str, ...], seed: int) -> AutoresetMode:
    """Each mode in turn, out of those in which the bugs can be made."""
    modes = list(AutoresetMode)
    if faults.RESET_STEP in bugs:
        modes = [AutoresetMode.NEXT_STEP]
    if faults.NEXT_EPISODE in bugs:
        modes.remove(AutoresetMode.NEXT_STEP)
    return modes[seed % len(modes)]


def cases(seed: int) -> Iterator[tuple[str, Code, tuple[Any, ...]]]:
    """Each case of one seed: its row in the table, its code, and the learners that run it."""
    for mode in AutoresetMode:
        yield "Correct, in each autoreset mode", Code(mode), LEARNERS
    for label, factor in ("÷ 20", 0.05), ("× 100", 100.0):
        code = Code(mode_for((), seed), rate_factor=factor)
        yield f"Correct, learning rate {label}", code, LEARNERS
    for fault in faults.PROBED:
        yield "One fault", Code(mode_for((fault,), seed), (fault,), seed), LEARNERS
    for pair in PAIRS:
        yield "Two faults", Code(mode_for(pair, seed), pair, seed), LEARNERS
    for bug, learners in OTHER_BUGS.items():
        yield bug.capitalize(), Code(mode_for((), seed), (bug,)), learners


def outcome(verdict: kg.Verdict, bugs: tuple[str, ...]) -> str:
    """The verdict's status, or for a faulty one, how its names compare with the planted bugs."""
    if verdict.status != "faulty":
        return verdict.status
    if set(verdict.faults) == set(bugs):
        return "named exactly"
    return "named in part" if set(verdict.faults) < set(bugs) else "given another name"


def main(
    first_seed: Annotated[int, typer.Option(help="The first seed.")] = 200,
    seeds: Annotated[int, typer.Option(help="How many seeds to run.")] = 2,
) -> None:
    """Print what was said of each run that neither passed nor was named rightly, then the table."""
    rows: dict[str, Counter[str]] = {}
    for seed in range(first_seed, first_seed + seeds):
        for row, code, learners in cases(seed):
            for learner in learners:
                verdict = kg.check_learner(partial(learner, code=code), seed=seed)
                result = outcome(verdict, code.bugs)
                rows.setdefault(row, Counter())[result] += 1
                if result != ("named exactly" if code.bugs else "passed"):
                    said = [*verdict.faults, *[doubt.found for doubt in verdict.doubts]]
                    print(f"{learner.__name__}, seed {seed}, {code}: {result}, {said}", flush=True)
    print("\n| Learner | Runs | Verdicts |\n|---|--:|---|")
    for row, outcomes in rows.items():
        counts = ", ".join(f"{count} {result}" for result, count in outcomes.most_common())
        print(f"| {row} | {outcomes.total()} | {counts} |")


if __name__ == "__main__":
    typer.run(main)
