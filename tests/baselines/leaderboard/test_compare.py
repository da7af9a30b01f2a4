"""Whether one agent is better than another."""

import json
from pathlib import Path

import numpy as np
import pytest
from boards import FAILED, OPTIMUM, board_of, estimated, exact
from in_process import kobold
from scipy import stats
from test_statistics import NOISE, study

import kobold_gym as kg
from kobold_gym.baselines import published, run_leaderboard
from kobold_gym.baselines.leaderboard.runs.rows import filled
from kobold_gym.baselines.leaderboard.stats.differences import Side, difference


def exact_board(**agents):
    return board_of({name: [list(map(exact, task)) for task in t] for name, t in agents.items()})


def sampled(values, **rest):
    """A run whose episodes have these scores."""
    margin = 1.96 * stats.sem(values)
    return estimated(values.mean(), margin, episode_values=list(OPTIMUM * values), **rest)


def test_the_difference_is_that_of_the_rankings_overall_and_by_task():
    board = exact_board(a=[[0.9, 0.91, 0.92], [0.4, 0.7, 0.7]], b=[[0.8, 0.81, 0.82], [0.6] * 3])
    found, (a, b) = board.compare("a", "b"), board.ranking()
    assert found.difference == pytest.approx(a["score"] - b["score"])
    clear, unclear = found.by_task.values()
    assert (clear.difference, clear.distinct) == (pytest.approx(0.1), True)
    assert (unclear.difference, unclear.distinct) == (pytest.approx(0), False)
    assert str(clear).startswith("These 3 seeds show that a is better than b: the difference in")
    assert str(unclear).startswith("These 3 seeds do not tell a and b apart")
    assert "b is worse than a" in str(board.compare("b", "a").by_task["chain:4"])


def test_too_few_seeds_give_no_verdict_unless_nothing_depends_on_them():
    one, two = (exact_board(a=[[0.9] * k], b=[[0.1] * k]).compare("a", "b") for k in (1, 2))
    assert (one.interval, one.distinct, two.distinct) == (None, False, False)
    assert "too few" in str(one)
    fixed = board_of({name: [[exact(s, seedless=True)]] for name, s in (("a", 0.9), ("b", 0.1))})
    assert str(fixed.compare("a", "b")) == (
        "The interquartile mean score of a is 0.8000 higher than that of b. This compares two "
        "fixed policies, and says nothing about training with other seeds."
    )


def test_survivors_are_not_compared_and_a_wrong_name_is_refused():
    board = board_of({"a": [[exact(0.9)], [FAILED]], "b": [[exact(0.1)], [exact(0.1)]]})
    found = board.compare("a", "b")
    assert (found.difference, found.by_task["chain:4"].difference) == (None, pytest.approx(0.8))
    assert str(found) == "a and b cannot be compared, because a failed on chain:5."
    with pytest.raises(ValueError, match="no agent here is called 'c'; there are a, b"):
        board.compare("a", "c")


@pytest.mark.parametrize("noise", [*NOISE, "stuck"])
@pytest.mark.parametrize(("tasks", "seeds"), [(1, 3), (1, 10), (4, 3), (19, 3), (19, 10)])
def test_equal_agents_are_seldom_called_different(quick, noise, tasks, seeds):
    def side(name):
        if noise == "stuck":  # half of its runs end in a poor local optimum
            scores = study(random, "normal", tasks, seeds) - 0.3 * random.integers(
                2, size=(tasks, seeds)
            )
        else:
            scores = study(random, noise, tasks, seeds)
        run = {"status": "exact", "seedless": False}
        runs = [[run | {"score": score} for score in task] for task in scores]
        return Side(runs, [(name, task) for task in range(tasks)])

    random = np.random.default_rng(0)
    intervals = [difference(side("a"), side("b"))[1] for _ in range(200)]
    assert np.mean([low > 0 or high < 0 for low, high in intervals]) <= 0.07


def test_paired_episodes_show_a_difference_far_smaller_than_either_interval():
    random = np.random.default_rng(0)
    starts, edge = random.normal(0.7, 0.1, 256), random.normal(0.002, 0.002, 256)
    agents = {
        "a": [[sampled(starts + edge, seedless=True)]],
        "b": [[sampled(starts, seedless=True)]],
    }
    found = board_of(agents).compare("a", "b")
    peer = stats.ttest_rel(starts + edge, starts).confidence_interval()
    assert found.interval[0] <= peer.low + 1e-9 < peer.high - 1e-9 <= found.interval[1]
    assert np.ptp(found.interval) < 1.5 * np.ptp(peer)
    assert str(found).startswith("These episodes show that a is better than b: the difference in")
    for runs in agents.values():  # as an earlier release stored them
        del runs[0][0]["episode_values"]
    assert not board_of(agents).compare("a", "b").distinct


@pytest.mark.parametrize(("seeds", "seedless"), [(1, True), (3, True), (3, False)])
@pytest.mark.parametrize("noise", [*NOISE, "rare"])
def test_the_paired_margin_covers_unless_no_episode_met_the_loss(quick, noise, seeds, seedless):
    random, covered, rate = np.random.default_rng(0), [], 0.005
    for _ in range(200):
        ours, theirs, met = [], [], noise != "rare"
        for seed in range(seeds):
            starts = random.normal(0.8, 0.1, 256)
            if noise == "rare":
                edge = 0.8 * (rate - (random.random(256) < rate))
                met = met or edge.min() < 0
            else:
                edge = 0.01 * NOISE[noise](random, 256)
            edge += 0 if seedless else random.normal(0, 0.002)
            for runs, episodes in (ours, starts + edge), (theirs, starts):
                values = list(OPTIMUM * episodes)
                run = estimated(episodes.mean(), 0.1, episode_values=values, seed=seed)
                runs.append(filled(run))
                runs[-1]["seedless"] = seedless or runs is theirs
        low, high = difference(Side([ours], "t"), Side([theirs], "t"), by_mean=True)[1]
        if met:
            covered.append(low <= 0 <= high)
    assert len(covered) > 100
    assert sum(covered) >= stats.binom.ppf(0.01, len(covered), 0.95)


def test_learners_are_paired_by_seed_as_their_episodes_are():
    random = np.random.default_rng(0)
    starts = [random.normal(mean, 0.1, 64) for mean in (0.5, 0.6, 0.7)]
    agents = {"a": [[sampled(s + 0.01 + random.normal(0, 1e-3)) for s in starts]]}
    assert board_of(agents | {"b": [list(map(sampled, starts))]}).compare("a", "b").distinct


def test_a_published_agent_can_be_either_side():
    theirs = published("paper")
    board = run_leaderboard("paper", ["greedy"], against="ppo")
    scores = {one["agent"]: one["score"] for one in theirs.ranking()}
    (found,) = json.loads(board.to_json())["comparisons"]
    assert {row["agent"] for row in board.results} == {"greedy"}
    assert found["difference"] == pytest.approx(scores["greedy"] - scores["ppo"])
    assert board.compare("ppo", "greedy").difference == -found["difference"]
    assert board.compare("greedy", "greedy (published)").difference == pytest.approx(0, abs=1e-9)


def test_with_no_optimum_the_command_gives_the_cut_and_a_bound_on_regret(write):
    edges = [(i, j) for i in range(30) for j in range(i) if (i * j + i) % 5 < 2]
    write("graph.txt", "".join(f"{i + 1} {j + 1} 1\n" for i, j in edges))
    options = "--file graph.txt --format maxcut --gamma 0.9 --episodes 32 --horizon 40 --out out"
    done = kobold("leaderboard", *options.split(), "--agents", "metropolis", "--against", "greedy")
    text = " ".join(done.stdout.split())
    assert "Final cut" in text
    assert "Best energy" not in text
    content = json.loads(Path("out/results.json").read_text())
    random, greedy = content["results"]
    game = kg.Game(kg.read_model("graph.txt", "maxcut"), gamma=0.9)
    policy = kg.make_agent("greedy").fit(kg.Briefing(kg.make_agent("greedy"), game))
    ends = kg.estimate(game, policy, episodes=32, horizon=40, memoryless=True).final_energy
    assert (greedy["final_energy"], f"~{-ends:.1f} ±" in text) == (ends, True)
    (found,) = content["comparisons"]
    assert found["difference"] == pytest.approx(random["estimate"] - greedy["estimate"])
    assert f"its regret is at least {-found['interval'][1]:.1f}" in text
    assert "score" not in found["sentence"]
