"""`label=agent` on the command line."""

import json

import pytest
from in_process import kobold

from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.leaderboard.combine import combine
from kobold_gym.baselines.leaderboard.plan.agents import agent_spec, agent_specs
from kobold_gym.baselines.leaderboard.plan.suite import load_suite
from kobold_gym.baselines.leaderboard.report.study_tables import against


def test_a_label_changes_the_name_and_nothing_else(write):
    write("mine.py", "")
    agents = {
        "low": "mine.py:PPO(lam=0.5, layers=(8, 8))",
        "PPO λ 0.9": "ppo(entropy=0.1, layers=(8,))",
        "plain": "greedy",
    }
    specs = agent_specs(", ".join(f"{label} = {agent}" for label, agent in agents.items()))
    assert [spec.name for spec in specs] == list(agents)
    assert [spec.fingerprint for spec in specs] == [
        agent_spec(agent).fingerprint for agent in agents.values()
    ]


def test_an_equals_sign_in_a_path_or_a_setting_is_no_label(write):
    write("lr=0.1.zip", "")
    write("lr=0.1.py", "")
    agents = ["lr=0.1.zip", "lr=0.1.py:Agent(a=1, b=2)", "ppo(entropy=0)"]
    specs = agent_specs(",".join([*agents, "slow=lr=0.1.zip"]))
    assert [spec.name for spec in specs] == [*agents, "slow"]
    assert specs[-1].source == "lr=0.1.zip"


@pytest.mark.parametrize(
    ("text", "cause"),
    [("=ppo", "label=agent"), ("low=", "label=agent"), ("a=ppo,a=dqn", "only once")],
)
def test_a_bad_label_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        agent_specs(text)


def test_a_suite_may_label_only_installed_agents(write):
    text = 'agents = ["{}"]\n[[groups]]\ntasks = ["chain:3"]'
    suite = load_suite(write("suite.toml", text.format("v1.0=lookahead(depth=3)")))
    assert agent_specs(suite.agents)[0].name == "v1.0"
    with pytest.raises(ValueError, match="installed agents"):
        load_suite(write("suite.toml", text.format("low=mine.py:Agent")))


def test_rows_and_comparisons_carry_the_labels():
    agents = "--agents", "best=bellman", "--against", "simple=greedy"
    board = json.loads(kobold("leaderboard", "chain:3", *agents, "--json").stdout)
    assert [row["agent"] for row in board["results"]] == ["best", "simple"]
    (comparison,) = board["comparisons"]
    assert (comparison["agent"], comparison["baseline"]) == ("best", "simple")


@pytest.mark.usefixtures("no_drawing")
def test_a_report_has_the_latest_labels_and_knows_greedy_under_any(tmp_path):
    run_leaderboard(["chain:4"], "simple=bellman,best=greedy", out=tmp_path, workers=1)
    ages = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*.json")}
    run_leaderboard(["chain:4"], "best=bellman,simple=greedy", out=tmp_path, workers=1)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*.json")} == ages
    gaps = {row["agent"]: row["gap_closed"] for row in combine([tmp_path]).results}
    assert gaps == {"best": pytest.approx(1), "simple": pytest.approx(0)}


def test_two_fixed_policies_with_one_exact_score_are_equal_and_not_unclear():
    board = run_leaderboard(["chain:4"], "a=greedy,b=greedy", against="b", workers=1)
    assert [line[-1].text for line in against(board).rows] == ["equal", "equal"]
