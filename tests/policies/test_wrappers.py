import gc
import logging
import os
import pickle
import random
import tempfile
import threading
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from plain import all_spins, policy_values

import kobold_gym as kg
from kobold_gym.envs.notices import listening
from kobold_gym.policies.outputs import PolicyWarning
from kobold_gym.policies.wrappers.reuse import reusing_trials

sb3 = pytest.importorskip("stable_baselines3")

import torch  # noqa: E402
from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import (  # noqa: E402
    DummyVecEnv,
    VecExtractDictObs,
    VecMonitor,
    VecNormalize,
)
from stacks import ORDER, SINGLE, VEC_ENV, VECTOR, Changes, Counts, N, shown  # noqa: E402

from kobold_gym.policies.sb3_inputs import stands_alone  # noqa: E402
from kobold_gym.sb3 import ExactScoreCallback, KoboldVecEnv  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::kobold_gym.policies.outputs.PolicyWarning")
# At T = 0 no step is random, so one rollout gives a start's exact return.
ID, GAME = "KoboldIsing-v0", kg.Game(f"spin-glass:{N},field=0.2", temperature=0, gamma=0.8)
SPINS, STEPS = all_spins(N).astype(np.float32), 6


def single(**options):
    return gym.make(ID, STEPS, game=GAME, **options)


def batch(**options):
    return KoboldVecEnv(gym.make_vec(ID, 4, game=GAME, max_episode_steps=STEPS, **options))


def build(envs, algorithm=sb3.A2C, seed=0):
    settings = {"buffer_size": 100} if issubclass(algorithm, sb3.DQN) else {}
    return algorithm(
        "MlpPolicy", envs, gamma=0.8, seed=seed, policy_kwargs={"net_arch": []}, **settings
    )


def plays(model, seen=SPINS):
    return pytest.approx(policy_values(GAME, model.predict(seen, deterministic=True)[0]))


def values(model, **options):
    return kg.evaluate(GAME, model, **options).values


def random_stack(draw):
    """A stack, the environments at its bottom, and the kinds of wrapper in it."""
    kinds = set()

    def some(pool):
        drawn = draw.choices(list(pool), [12, 1, 1], k=draw.randint(0, 2))
        kinds.update(drawn)
        chosen = [draw.choice(pool[kind]) for kind in drawn]
        return lambda env: [env := wrap(env) for wrap in chosen][-1] if chosen else env

    if (form := draw.choice(["dummy", "sync", "native"])) == "native":
        games = [envs := gym.make_vec(ID, 3, game=GAME, max_episode_steps=2 * STEPS)]
    else:
        wrap, games = some(SINGLE), [gym.make(ID, 4 * STEPS, game=GAME) for _ in range(3)]
        makers = [lambda env=env: wrap(env) for env in games]
        envs = DummyVecEnv(makers) if form == "dummy" else gym.vector.SyncVectorEnv(makers)
    if form != "dummy":
        envs = KoboldVecEnv(some(VECTOR)(envs))
    return some(VEC_ENV)(envs), games, kinds


@pytest.mark.parametrize("seed", range(30))
def test_a_random_stack_gets_the_figures_of_its_own_rollouts_or_a_refusal(seed):
    envs, games, kinds = random_stack(random.Random(seed))
    model = build(envs, seed=seed)
    if "refused" in kinds:
        with pytest.raises(ValueError, match="plays through"):
            values(model)
        return
    with reusing_trials({}):
        exact, critic = values(model, horizon=STEPS), kg.diagnose(GAME, model).critic
    assert (critic is None) == ("other rewards" in kinds)

    def spins():
        return np.vstack([game.unwrapped.spins for game in games])

    for _ in range(12):
        seen, earned, received = envs.reset(), 0, 0
        starts = kg.state_index(spins())
        own_values = model.policy.predict_values(torch.tensor(seen)).detach().numpy()[:, 0]
        for step in range(STEPS):
            before = GAME.model.energy(spins())
            seen, rewards, _, _ = envs.step(model.predict(seen, deterministic=True)[0])
            earned += GAME.gamma**step * (before - GAME.model.energy(spins()))
            received += GAME.gamma**step * rewards
        assert exact[starts] == pytest.approx(earned, abs=1e-9)
        if critic is not None:  # its unit is to the game's as the rewards that it gets are
            assert critic.estimates[starts] * received == pytest.approx(
                own_values * earned, rel=1e-4, abs=1e-5
            )


@pytest.mark.parametrize("wrap", SINGLE["refused"])
def test_a_change_that_cannot_be_repeated_is_refused_in_any_member(wrap):
    with pytest.raises(ValueError, match="plays through"):
        values(build(DummyVecEnv([single, lambda: wrap(single())])))


def test_members_that_show_different_things_are_refused():
    with pytest.raises(ValueError, match="same way"):
        values(build(DummyVecEnv([single, lambda: shown(np.flip)(single())])))


@pytest.mark.parametrize("observation", ["spins", "gains"])
def test_a_reshaped_and_rescaled_observation_is_followed(observation):
    env = gym.wrappers.RescaleObservation(
        single(observation=observation), np.float32(0), np.float32(1)
    )
    model = build(env := gym.wrappers.ReshapeObservation(env, (1, *env.observation_space.shape)))
    seen = [env.reset(options={"spins": spins})[0] for spins in SPINS]
    assert values(model) == plays(model, np.array(seen))
    assert not stands_alone(model)
    assert stands_alone(build(Counts(single())))


def test_a_wrapper_that_takes_the_spins_out_of_another_observation_is_followed():
    model = build(VecExtractDictObs(batch(observation="graph"), "spins"))
    assert values(model) == plays(model)
    space, env = single().observation_space, single(observation="index")
    model = build(gym.wrappers.TransformObservation(env, lambda k: SPINS[k, ORDER], space))
    assert values(model) == plays(model, SPINS[:, ORDER])


def test_a_flattened_graph_is_followed_in_any_game():
    model = build(gym.wrappers.FlattenObservation(single(observation="graph")))
    other = kg.Game(f"gaussian-glass:{N}", temperature=0, gamma=0.8)
    for game in GAME, other:
        env = gym.wrappers.FlattenObservation(gym.make(ID, game=game, observation="graph"))
        obs = np.array([env.reset(options={"spins": spins})[0] for spins in SPINS])
        expected = policy_values(game, model.predict(obs, deterministic=True)[0])
        assert kg.evaluate(game, model).values == pytest.approx(expected)
    # What a wrapper does to other couplings than those of its own game is unknown.
    model = build(shown(np.negative)(gym.wrappers.FlattenObservation(single(observation="graph"))))
    with pytest.raises(ValueError, match="never given"):
        kg.evaluate(other, model)


class OnRepeats(gym.Wrapper):
    """Acts on the sixth equal action in a row, which random play almost never takes."""

    last, count = None, 0

    def __init__(self, env, change):
        super().__init__(env)
        self.change = change

    def step(self, action):
        self.count = self.count + 1 if action == self.last else 1
        self.last, change = action, self.change if self.count >= 6 and action == N else None
        obs, reward, *rest = self.env.step(0 if change == "action" else action)
        return -obs if change == "obs" else obs, reward - 1 if change == "reward" else reward, *rest


def always_taking(action, envs):
    model = build(envs)
    model.policy.action_net.bias.data[action] = 30
    return model


@pytest.mark.parametrize("change", ["action", "obs"])
def test_a_wrapper_that_acts_only_on_the_models_own_play_is_refused(change):
    env = OnRepeats(gym.make(ID, game=GAME), change)
    with pytest.raises(ValueError, match="plays through OnRepeats"):
        values(always_taking(N, env))
    never_waits = always_taking(0, env)
    assert values(never_waits) == plays(never_waits)
    with pytest.raises(ValueError, match="plays through OnRepeats"):
        values(kg.with_mask(never_waits, np.eye(N + 1, dtype=bool)[[N] * 2**N]))


def test_a_penalty_on_the_models_own_play_makes_its_critic_another_games():
    why = kg.diagnose(GAME, always_taking(N, OnRepeats(gym.make(ID, game=GAME), "reward")))
    assert (why.score, why.critic) == (0, None)


def test_a_recorder_in_one_member_is_left_out_and_records_nothing(tmp_path):
    pytest.importorskip("moviepy")

    def member(records):
        env = single(render_mode="rgb_array")
        env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos")) if records else env
        return gym.wrappers.RescaleObservation(env, np.float32(0), np.float32(1))

    model = build(DummyVecEnv([lambda: member(True), lambda: member(False)]))
    assert values(model) == plays(model, (SPINS + 1) / 2)
    assert list((tmp_path / "videos").iterdir()) == []


class Reorders(gym.ObservationWrapper):
    """It also calls `effect(self)` at every step."""

    def __init__(self, env, effect=id, **attributes):
        super().__init__(env)
        vars(self).update(attributes, effect=effect)

    def observation(self, obs):
        self.effect(self)
        return obs[ORDER]


@pytest.fixture(params=["fork", "no fork"])
def system(request, monkeypatch):
    if request.param == "no fork":
        monkeypatch.delattr(os, "fork", raising=False)
    elif not hasattr(os, "fork"):
        pytest.skip("this system cannot fork")


@pytest.mark.filterwarnings("ignore:Exception ignored in")  # the copy is refused its deletion
def test_names_and_temporary_files_are_no_obstacle_and_survive(system, tmp_path):
    class Cleans:
        path = tmp_path / "kept"

        def __del__(self):
            self.path.unlink(missing_ok=True)

    Cleans.path.touch()
    with tempfile.NamedTemporaryFile(dir=tmp_path) as file:
        held = {"name": "exp.v2", "folder": str(tmp_path), "file": file, "cleans": Cleans()}
        model = build(Reorders(single(), lambda env: env.file.write(b"step"), **held))
        assert values(model) == plays(model, SPINS[:, ORDER])
        gc.collect()
        assert (os.path.getsize(file.name), file.tell(), Cleans.path.exists()) == (0, 0, True)


STEPS_SEEN, OPEN_LOGS = [], []


def log_everywhere(env):
    STEPS_SEEN.append(1)
    print("step", file=OPEN_LOGS[0], flush=True)
    with open("old.txt", "w") as old, open("new.txt", "a") as new:
        old.write("step"), new.write("step")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_wrapper_that_logs_is_followed_and_its_logs_are_untouched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.txt").write_text("mine")
    with open("open.txt", "w") as log:
        OPEN_LOGS[:] = [log]
        model = build(Reorders(single(), log_everywhere))
        assert values(model) == plays(model, SPINS[:, ORDER])
    files = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert (files, STEPS_SEEN) == ({"old.txt": "mine", "open.txt": ""}, [])


@pytest.mark.parametrize(
    "effect",
    [
        lambda env: os.remove("old.txt"),
        lambda env: os.mkdir("new"),
        lambda env: os.open("old.txt", os.O_WRONLY | os.O_TRUNC),
        lambda env: (
            torch.save(0, "old.txt") if hasattr(os, "fork") else Path("old.txt").write_text("")
        ),
    ],
)
def test_a_wrapper_that_insists_on_changing_a_file_is_left_out(
    effect, system, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.txt").write_text("mine")
    model = build(shown(np.negative)(Reorders(single(), effect)))
    with pytest.warns(PolicyWarning, match="Reorders cannot be checked"):
        assert values(model) == plays(model, -SPINS)  # the other wrapper is still followed
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.txt": "mine"}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_wrapper_that_hangs_or_exits_is_warned_of(monkeypatch):
    with pytest.warns(PolicyWarning, match="died"):
        values(build(Reorders(single(), lambda env: os._exit(1))))
    monkeypatch.setattr("kobold_gym.policies.wrappers.isolation._TIMEOUT_SECONDS", 0.1)
    with pytest.warns(PolicyWarning, match="no sign of life"):
        values(build(Reorders(single(), lambda env: threading.Event().wait())))


def test_a_wrapper_is_not_taken_to_know_values_that_it_was_never_given():
    model = build(shown(lambda seen: np.float32(seen > 0))(single()))
    with pytest.raises(ValueError, match="never given"):
        values(model, hidden=[0])
    model = build(shown(lambda seen: seen[ORDER])(single(hidden=[0])))
    assert values(model, hidden=[0]) == plays(model, (SPINS * [0, 1, 1, 1, 1])[:, ORDER])


@pytest.mark.filterwarnings("ignore:The environment is already wrapped")
def test_the_check_leaves_no_trace(system, tmp_path, caplog, capsys):
    generator, remembered = np.random.default_rng(0), []

    class Busy(gym.Wrapper):
        def step(self, action):
            print(random.random(), np.random.random(), torch.rand(1), file=self.log)  # noqa: NPY002
            print("step")
            logging.getLogger("busy").error("step")
            return self.env.step(action)

    with open(tmp_path / "own.log", "w", buffering=1) as log:
        env = Busy(Monitor(single(), str(tmp_path / "a"), allow_early_resets=False))
        env.log = log
        env = shown(lambda seen: remembered.append(generator.random()) or seen)(env)
        rewards = gym.wrappers.NormalizeReward(env)
        normaliser = VecNormalize(VecMonitor(DummyVecEnv([lambda: rewards]), str(tmp_path / "b")))
        model = build(Changes(normaliser)).learn(20)

        def state():
            files = [path.read_bytes() for path in sorted(tmp_path.iterdir())]
            generators = random.getstate(), np.random.get_state(), generator  # noqa: NPY002
            held = env.unwrapped, rewards.return_rms, normaliser, remembered, caplog.messages
            return pickle.dumps((files, generators, torch.get_rng_state().tolist(), held))

        before, _ = state(), capsys.readouterr()
        with listening((made := []).append):
            assert values(model) == plays(model, normaliser.normalize_obs(SPINS))
        assert (state(), made, capsys.readouterr().out) == (before, [], "")
        envs = model.get_env()
        envs.step(np.array([0]))
        assert state() != before
        envs.close()


def test_the_check_spends_no_budget_and_needs_none():
    agent = kg.make_agent("ppo")
    briefing = kg.Briefing(agent, GAME, budget=40)
    envs = Changes(KoboldVecEnv(briefing.make_vec(4, STEPS)), observation=np.negative)
    model = build(envs).learn(40)
    assert values(model) == plays(model, -SPINS)
    assert briefing.steps == 40


@pytest.fixture
def forks(monkeypatch):
    if not hasattr(os, "fork"):
        pytest.skip("this system cannot fork")
    monkeypatch.setattr(os, "fork", fork := mock.Mock(wraps=os.fork))
    return fork


def test_a_callback_tries_a_stack_only_first_and_last_however_often_it_scores(forks):
    env = gym.wrappers.NormalizeReward(Counts(shown(np.flip)(single())))
    model = build(envs := VecNormalize(Changes(DummyVecEnv([lambda: env]), np.negative)))
    model.learn(40, callback := ExactScoreCallback(GAME, every=10))
    assert len(callback.curve) == 5
    assert forks.call_count == 4  # for random actions and the model's own, first and last
    result = kg.evaluate(GAME, model)
    assert result.values == plays(model, envs.normalize_obs(-SPINS[:, ::-1]))
    assert (callback.curve[-1]["score"], forks.call_count) == (result.score, 6)


def test_a_diagnosis_tries_each_way_to_play_once(forks):
    assert kg.diagnose(GAME, build(Counts(single()))).critic is not None
    assert forks.call_count == 3  # random actions, the best actions, and sampled ones


def test_a_callback_follows_a_wrapper_that_changes_during_training():
    env = shown(lambda obs: signs * obs)(single())
    signs, model = -np.ones(N, np.float32), build(env)
    model.policy.optimizer.step = lambda: signs.put(0, 1)  # so only the wrapper changes
    model.learn(5, callback := ExactScoreCallback(GAME))
    first, last = (point["score"] for point in callback.curve)
    assert first != last == kg.evaluate(GAME, model).score


def test_a_wrapper_that_begins_to_act_in_training_gives_the_true_last_score_and_a_warning():
    env = shown(lambda obs: signs * obs)(single())
    signs, model = np.ones(N, np.float32), build(env)
    model.policy.optimizer.step = lambda: signs.put(0, -1)

    class OwnCallback(ExactScoreCallback):
        def _init_callback(self):  # as Stable-Baselines3's users do, with no `super`
            pass

    with pytest.warns(UserWarning, match="began to change the observations"):
        model.learn(5, callback := OwnCallback(GAME))
    assert callback.curve[-1]["score"] == kg.evaluate(GAME, model).score


def test_a_wrapper_that_begins_to_rescale_in_training_is_tried_again_and_not_refused():
    env = shown(lambda obs: scales * obs)(single())
    scales, model = np.ones(N, np.float32), build(env)
    model.policy.optimizer.step = lambda: scales.fill(0.5)
    model.learn(20, callback := ExactScoreCallback(GAME, every=10))
    assert callback.curve[-1]["score"] == kg.evaluate(GAME, model).score


class OwnGame(gym.Env):
    observation_space, action_space = single().observation_space, single().action_space


class OwnBatch(DummyVecEnv):
    def step_wait(self):
        return super().step_wait()


def holding(thing):
    env = Counts(single())
    env.thing = thing
    return env


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: holding(threading.Lock()), "a copy of it failed"),
        (OwnGame, "OwnGame are out of sight"),
        (lambda: OwnBatch([single]), "a way of its own"),
        (lambda: Changes(batch(vectorization_mode="async")), "AsyncVectorEnv are out of sight"),
    ],
)
def test_what_cannot_be_observed_is_warned_of(make, reason):
    model = build(make())
    with pytest.warns(PolicyWarning, match=f"{reason}.*pass a function"):
        assert values(model) == plays(model)
    model.get_env().close()


@pytest.mark.parametrize("algorithm", [sb3.A2C, sb3.DQN])
def test_a_models_own_predict_is_what_is_scored(algorithm):
    class Waits(algorithm):
        def predict(self, observation, *arguments, **options):
            return np.full(len(observation), N), None

    class Logs(algorithm):
        def predict(self, *arguments, **options):
            return super().predict(*arguments, **options)

    waits = build(batch(), Waits)
    assert kg.evaluate(GAME, waits).score == 0
    for policy, play in ((waits, "sample"), (kg.with_mask(waits, None), "best")):
        with pytest.raises(ValueError, match="overrules its network"):
            values(policy, play=play)
    expected = values(build(batch(), algorithm), play="sample")
    with pytest.warns(PolicyWarning, match="its own predict"):
        assert np.array_equal(values(build(batch(), Logs), play="sample"), expected)


@pytest.mark.parametrize("force_reset", [True, False])
def test_a_trained_model_needs_the_statistics_of_its_training(force_reset, tmp_path):
    trained = VecNormalize(batch())
    (model := build(trained).learn(200)).save(path := tmp_path / "model.zip")
    expected = plays(model, trained.normalize_obs(SPINS))
    assert values(sb3.A2C.load(path, env=trained, force_reset=force_reset)) == expected
    (new := VecNormalize(batch())).reset()
    with pytest.raises(ValueError, match="has no statistics"):
        values(sb3.A2C.load(path, env=new, force_reset=force_reset))
    for _ in range(10):
        new.step(np.zeros(4, int))
    with pytest.warns(PolicyWarning, match="far fewer steps"):
        values(sb3.A2C.load(path, env=new))
    model.env = None
    assert values(model) == expected
    trained.norm_obs = False
    with pytest.warns(PolicyWarning, match="norm_obs=False"):
        values(model)


def test_gymnasiums_normalisers_need_their_statistics_too(tmp_path):
    def reloaded(normaliser):
        build(normaliser(single())).learn(50).save(tmp_path / "model.zip")
        return sb3.A2C.load(tmp_path / "model.zip", env=normaliser(single()))

    with pytest.raises(ValueError, match="NormalizeObservation is new"):
        values(reloaded(gym.wrappers.NormalizeObservation))
    why = kg.diagnose(GAME, reloaded(gym.wrappers.NormalizeReward))
    assert why.critic is None
    assert "unit of reward is unknown" in why.notes[0]


@pytest.mark.parametrize("algorithm", [sb3.A2C, sb3.DQN])
def test_a_model_scored_without_its_hidden_spins_or_its_noise_is_warned_of(algorithm, tmp_path):
    model = build(batch(hidden=[0, 1], noise=0.1), algorithm).learn(20)
    model.save(tmp_path / "model.zip")
    kg.diagnose(GAME, model, hidden=[0, 1], noise=0.1)
    with pytest.warns(PolicyWarning, match=r"pass hidden=\[0, 1\], noise=0.1$"):
        values(model)
    with pytest.warns(PolicyWarning) as caught:
        values(algorithm.load(tmp_path / "model.zip"))
    lost, hidden = dict.fromkeys(str(one.message) for one in caught)
    assert ("without its environment" in lost, hidden[-18:]) == (True, "pass hidden=[0, 1]")


@pytest.mark.parametrize("algorithm", [sb3.A2C, sb3.DQN])
def test_a_saved_model_is_warned_of_until_it_has_its_wrappers_back(algorithm, tmp_path):
    def mirrored():
        return gym.wrappers.TransformObservation(single(), lambda seen: seen[::-1], None)

    (model := build(mirrored(), algorithm).learn(20)).save(path := tmp_path / "model.zip")
    with pytest.warns(PolicyWarning, match="env= set to its training environment"):
        values(algorithm.load(path))
    assert (values(algorithm.load(path, env=mirrored(), force_reset=False)) == values(model)).all()


class Terminates(gym.Wrapper):
    def step(self, action):
        seen, reward, _, truncated, info = self.env.step(action)
        return seen, reward, action == N, truncated, info


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: batch(discount_rewards=True), "discount_rewards=True"),
        (lambda: gym.wrappers.ClipReward(single(), -1, 1), "ClipReward does more"),
        (lambda: Terminates(single()), "terminates episodes"),
    ],
)
def test_a_critic_of_another_game_is_withheld_and_the_score_is_not(make, reason):
    why = kg.diagnose(GAME, model := build(make()))
    assert (why.values, why.critic) == (plays(model), None)
    assert reason in why.notes[0]


def test_a_critic_whose_unit_has_been_lost_is_flagged(tmp_path):
    """The network is a table that holds the optimal action values, in a normaliser's unit."""
    envs = VecNormalize(batch(observation="index"), norm_obs=False, clip_reward=np.inf)
    model = build(Changes(envs, reward=np.sign), sb3.DQN).learn(16)  # replay bypasses that wrapper
    envs.ret_rms.var, layer = 25.0, model.q_net.q_net[0]
    layer.weight.data[:] = torch.tensor(kg.solve(GAME).q_values(SPINS).T / 5)
    layer.bias.data[:] = 0
    why = kg.diagnose(GAME, model)
    assert (why.critic.error, why.notes) == (pytest.approx(0, abs=1e-5), ())

    model.save(tmp_path / "model.zip")
    envs.training = envs.norm_reward = False
    for lost, advice in ((model, "set it back"), (sb3.DQN.load(tmp_path / "model.zip"), "as env=")):
        with pytest.warns(PolicyWarning, match=f"Multiplied by 5,.*{advice}"):
            assert advice in str(kg.diagnose(GAME, lost))
