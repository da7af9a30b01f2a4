"""Pick the foresight tasks of the standard suite: of seeds 0 to 99, where greedy scores least.

python benchmarks/foresight.py
"""

import kobold_gym as kg

FAMILIES = (
    "spin-glass:20",
    "gaussian-glass:20",
    "wishart:20",
    "edwards-anderson:2x3x3",
    "edwards-anderson:4x5",
    "random-field:4x5",
    "max-cut:20",
)


def greedy_score(name: str) -> float:
    game, agent = kg.Game(name, gamma=0.99), kg.make_agent("greedy")
    return kg.evaluate(game, agent.fit(kg.Briefing(agent, game))).score


if __name__ == "__main__":
    for family in FAMILIES:
        score, seed = min((greedy_score(f"{family},seed={seed}"), seed) for seed in range(100))
        print(f"{family},seed={seed}  greedy scores {score:.4f}", flush=True)
