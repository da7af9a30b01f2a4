import csv
import sys
import tempfile

import gymnasium as gym
import numpy as np
import pytest

import kobold_gym as kg
from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.leaderboard.plan.tasks import Task
from kobold_gym.baselines.leaderboard.runs.fitted import Declared, Fitted, fitted_file
from kobold_gym.baselines.leaderboard.runs.saved_agents import (
    SavedAgent,
    archive,
    model_file,
    table_file,
)

pytestmark = pytest.mark.usefixtures("no_drawing")
GAME = kg.Game("spin-glass:4,field=0.2")


def played(content):
    agent = SavedAgent(content, ".zip")
    return agent.fit(kg.Briefing(agent, GAME))


def build(name):
    libraries = pytest.importorskip("stable_baselines3"), pytest.importorskip("sb3_contrib")
    algorithm = getattr(libraries[name not in ("A2C", "DQN", "PPO")], name)
    settings = {"buffer_size": 10} if "DQN" in name else {}
    network = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    model = algorithm(network, gym.make("KoboldIsing-v0", game=GAME), seed=0, **settings)
    for weights in model.policy.parameters():
        weights.data.normal_()
    return model


@pytest.mark.parametrize("name", ["A2C", "DQN", "PPO", "ARS", "QRDQN", "RecurrentPPO", "TRPO"])
def test_every_algorithms_own_file_plays_as_the_model_did(name, tmp_path):
    model = build(name)
    model.save(tmp_path / "model.zip")
    again = played((tmp_path / "model.zip").read_bytes())
    assert type(again) is type(model)
    returns = [kg.estimate(GAME, one, episodes=16, horizon=5).returns for one in (model, again)]
    assert np.array_equal(*returns)


def test_a_file_without_its_mask_or_its_library_is_refused(monkeypatch):
    with pytest.raises(ValueError, match=r"with_mask\(MaskablePPO.load"):
        played(model_file(build("MaskablePPO"), True))
    content = model_file(build("TRPO"), True)
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    with pytest.raises(ValueError, match="pip install sb3-contrib"):
        played(content)


def test_masked_recurrent_and_quantile_models_are_kept_whole(write, tmp_path):
    pytest.importorskip("sb3_contrib")
    write(
        "contrib.py",
        """
        import numpy as np
        from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO

        import kobold_gym as kg
        from kobold_gym.sb3 import ReportCallback

        class Quantile:
            knows = "samples"

            def fit(self, briefing):
                return QRDQN("MlpPolicy", briefing.make_env(), buffer_size=16, seed=0).learn(16)

        class Recurrent(Quantile):
            def fit(self, briefing):
                settings = {"n_steps": 8, "n_epochs": 1, "policy_kwargs": {"lstm_hidden_size": 4}}
                model = RecurrentPPO("MlpLstmPolicy", briefing.make_env(), seed=0, **settings)
                return model.learn(16, ReportCallback(briefing.report, 8))

        class Masked(Quantile):
            def fit(self, briefing):
                model = MaskablePPO("MlpPolicy", briefing.make_env(), n_steps=8, batch_size=8)
                policy = kg.with_mask(model, lambda seen: np.eye(5)[[2] * len(seen)])
                report = ReportCallback(briefing.report, 8, policy=policy)
                model.learn(16, report, use_masking=False)
                return policy
        """,
    )
    agents = {name: f"contrib.py:{name}" for name in ("Quantile", "Recurrent", "Masked")}
    options = {"budget": 16, "episodes": 16, "workers": 1}
    first = run_leaderboard([GAME], agents, out="out", **options).results
    assert [row["status"] for row in first] == ["exact", "estimate", "exact"]
    assert first[2]["score"] == kg.evaluate(GAME, np.full(16, 2)).score
    quantile, recurrent, masked = (
        played((tmp_path / "out" / row["kept"]).read_bytes()) for row in first
    )
    assert kg.evaluate(GAME, quantile).score == first[0]["score"]
    assert type(recurrent).__name__ == "RecurrentPPO"
    assert kg.evaluate(GAME, masked).score == first[2]["score"]


def test_a_model_behind_wrappers_is_never_kept_without_them(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    env = kg.Briefing(kg.make_agent("metropolis"), GAME).make_env()
    env = gym.wrappers.TransformObservation(env, lambda seen: seen[::-1], None)
    logged = Monitor(env, str(tmp_path / "log"))
    model = sb3.A2C("MlpPolicy", VecNormalize(DummyVecEnv([lambda: logged])), seed=0).learn(20)
    fitted = Fitted(model, Declared("samples"), 20)
    assert archive(fitted, "mine") is None
    copy = SavedAgent(fitted_file(fitted, Task.of(GAME)), ".policy").fit(None)
    scores = [kg.evaluate(GAME, one, play="sample").score for one in (model, copy)]
    assert scores[0] == scores[1]


def test_a_table_plays_only_the_game_that_it_was_saved_for(tmp_path):
    (path := tmp_path / "table.npz").write_bytes(table_file(np.arange(16) % 5, GAME))
    others = [kg.Game("chain:4"), kg.Game(GAME.model, temperature=2.0)]
    own, *rest = run_leaderboard([GAME, *others], [path], workers=1).results
    assert own["score"] == kg.evaluate(GAME, np.arange(16) % 5).score
    assert [row["status"] for row in rest] == ["failed"] * 2
    assert all("saved for another game" in row["error"] for row in rest)


def test_a_kept_policy_that_logs_as_it_acts_still_plays_and_writes_nothing(tmp_path):
    with (tmp_path / "log").open("w") as log, tempfile.NamedTemporaryFile() as temporary:
        table = csv.writer(log)

        def policy(spins):
            log.write("acted")
            temporary.write(b"acted")
            table.writerow([len(spins)])
            return np.full(len(spins), 2)

        content = fitted_file(Fitted(policy, Declared("samples"), 1), Task.of(GAME))
    logged = (tmp_path / "log").read_bytes()
    copy = SavedAgent(content, ".policy").fit(None)
    assert kg.evaluate(GAME, copy).score == kg.evaluate(GAME, np.full(16, 2)).score
    assert (tmp_path / "log").read_bytes() == logged
