import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from plain import all_spins, energies, moves, random_model
from scipy import stats

import kobold_gym as kg
from kobold_gym.observations import OBSERVATIONS

ID = "KoboldIsing-v0"
# Dense rows, lists of neighbours, and one coupling for all pairs take different paths in a batch.
MODELS = [random_model(5, 0), "spin-glass:19", "lattice:6x7,field=0.3", "curie-weiss:9,field=0.1"]


def make(batch, **options):
    env = gym.make_vec(ID, 3, **options) if batch else gym.make(ID, **options)
    env.action_space.seed(0)
    return env


def play(env, steps):
    return [env.step(env.action_space.sample()) for _ in range(steps)]


@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("options", [{}, {"family": "gaussian-glass:6", "noise": 0.1}])
def test_gymnasiums_checker_passes_with_no_warning(observation, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(
            gym.make(ID, observation=observation, **options).unwrapped, skip_render_check=True
        )


def test_the_defaults():
    env = gym.make(ID)
    assert env.unwrapped.game == kg.Game("spin-glass:12,seed=0", 1.0, 0.95, "glauber")
    assert env.observation_space == gym.spaces.Box(-1, 1, (12,), np.float32)
    assert env.action_space == gym.spaces.Discrete(13)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("batch", [False, True])
def test_rewards_energies_and_gains_keep_their_books(model, batch):
    env = make(batch, model=model, observation="gains", gamma=0.9)
    model = env.unwrapped.game.model
    n, (seen, info), returned = model.n_spins, env.reset(seed=1), 0.0
    for t in range(150):
        action, before, energy = env.action_space.sample(), seen[..., :n], info["energy"]
        seen, reward, _, _, info = env.step(action)
        flipped = (np.arange(n) == np.expand_dims(action, -1)) & np.expand_dims(
            info["accepted"], -1
        )
        assert np.array_equal(seen[..., :n], np.where(flipped, -before, before))
        assert seen[..., n:] == pytest.approx(-model.energy_changes(seen[..., :n]), abs=1e-6)
        assert info["energy"] == pytest.approx(model.energy(seen[..., :n]), abs=1e-11)
        assert reward == pytest.approx(energy - info["energy"], abs=1e-11)
        returned = returned + 0.9**t * reward
        assert info["discounted_return"] == pytest.approx(returned)
        assert seen in env.observation_space


@pytest.mark.parametrize("acceptance", ["glauber", "metropolis"])
@pytest.mark.parametrize("temperature", [0.0, 1e-4, 0.8])
def test_the_batch_and_the_single_environment_accept_at_the_stated_rates(acceptance, temperature):
    model = kg.IsingModel.from_pairs(4, 0, [1, 2, 3], [0.1, 0.2, -0.3])  # flip 0 may be level
    game, tries = kg.Game(model, temperature, acceptance=acceptance), 600
    single, batch = gym.make(ID, game=game), gym.make_vec(ID, tries, game=game)
    single.reset(seed=0)
    batch.reset(seed=0)
    for state, action in [(0, 0), (0, 3), (8, 0), (9, 0), (5, 4)]:
        start = {"spins": all_spins(4)[state]}
        chance = moves(game)[2][state, action] * (action < 4)
        batch.reset(options=start)
        counts = [batch.step(np.full(tries, action))[4]["accepted"].sum(), 0]
        for _ in range(tries):
            single.reset(options=start)
            counts[1] += single.step(action)[4]["accepted"]
        assert all(stats.binomtest(int(count), tries, chance).pvalue > 1e-3 for count in counts)


@pytest.mark.parametrize("model", MODELS)
def test_where_nothing_is_random_the_batch_equals_the_single_environment(model):
    options = {"model": model, "temperature": 0.0, "acceptance": "metropolis"}
    native, sync = (
        gym.make_vec(ID, 5, vectorization_mode=mode, **options)
        for mode in ("vector_entry_point", "sync")
    )
    start = {"spins": np.resize([1, -1, -1], native.game.n_spins)}
    assert data_equivalence(native.reset(options=start), sync.reset(options=start))
    native.action_space.seed(0)
    for _ in range(200):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), sync.step(actions))


@pytest.mark.parametrize("acceptance", ["glauber", "metropolis"])
@pytest.mark.parametrize("batch", [False, True])
def test_random_play_reaches_the_boltzmann_distribution(acceptance, batch):
    options = {"model": random_model(3, 1), "temperature": 2.0, "acceptance": acceptance}
    options |= {"observation": "index", "max_episode_steps": -1}
    random = np.random.default_rng(0)
    if batch:
        env = gym.make_vec(ID, 20_000, **options)
        env.reset(seed=0)
        states = [env.step(random.integers(0, 4, 20_000))[0] for _ in range(100)][-1]
    else:
        env = gym.make(ID, **options)
        env.reset(seed=0)
        states = [env.step(action)[0] for action in random.integers(0, 4, 120_000)][50::50]
    weights = np.exp(-energies(options["model"]) / 2)
    counts = np.bincount(states, minlength=8)
    assert stats.chisquare(counts, len(states) * weights / weights.sum()).pvalue > 0.01


def test_simulated_returns_agree_with_evaluate():
    env = gym.make(
        ID, model=random_model(4, 2), gamma=0.7, observation="index", max_episode_steps=30
    )
    actions, returns = np.random.default_rng(0).integers(0, 5, 16), []
    for seed in range(2000):
        (state, _), over = env.reset(seed=seed), False
        while not over:
            state, _, _, over, info = env.step(actions[state])
        returns.append(info["discounted_return"])
    assert (
        stats.ttest_1samp(returns, kg.evaluate(env.unwrapped.game, actions).mean_value).pvalue
        > 0.01
    )


@pytest.mark.parametrize("batch", [False, True])
def test_tools_that_only_sum_can_get_the_discounted_return(batch):
    env = make(batch, discount_rewards=True)
    env.reset(seed=0)
    steps = play(env, 50)
    assert sum(step[1] for step in steps) == pytest.approx(steps[-1][4]["discounted_return"])


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize(("limit", "ends"), [(None, [199]), (150, [149]), (-1, [])])
def test_the_time_limit_only_truncates(batch, limit, ends):
    env = make(batch, max_episode_steps=limit)
    env.reset(seed=0)
    steps = play(env, 250 if batch or not ends else ends[0] + 1)
    assert not any(np.any(step[2]) for step in steps)
    assert [t for t, step in enumerate(steps) if np.all(step[3])] == ends


def test_the_batch_resets_on_the_next_step_as_a_sync_batch_does():
    traces = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec(ID, 2, mode, model="chain:3", max_episode_steps=3)
        assert envs.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP
        envs.reset(seed=0)
        envs.step(np.array([0, 0]))
        envs.reset(options={"reset_mask": np.array([False, True])})
        trace, stepped = [], np.ones(2, bool)
        for _ in range(9):
            seen, rewards, _, truncated, info = envs.step(np.array([0, 1]))
            for figure in (rewards, info["accepted"], info["discounted_return"]):
                assert not figure[~stepped].any()
            if mode != "sync":
                assert np.array_equal(info["_accepted"], stepped)
            assert info["energy"] == pytest.approx(kg.make_model("chain:3").energy(seen))
            trace.append(truncated.tolist())
            stepped = ~truncated
        traces.append(trace)
    assert traces[0] == traces[1]


def test_starts_are_uniform():
    envs = gym.make_vec(ID, 4000, model="chain:3", observation="index", max_episode_steps=1)
    env = gym.make(ID, model="chain:3", observation="index")
    pairs, waits = [], np.full(4000, 3)
    for seed in range(100):  # each first start with the automatic one after it
        first = envs.reset(seed=seed)[0]
        pairs.append(8 * first + [envs.step(waits)[0] for _ in range(2)][1])
    for states in (np.concatenate(pairs), [env.reset(seed=seed)[0] for seed in range(800)]):
        assert stats.chisquare(np.bincount(states)).pvalue > 0.01


@pytest.mark.parametrize("observation", ["spins", "gains", "graph"])
@pytest.mark.parametrize("batch", [False, True])
def test_what_the_caller_keeps_is_the_callers(observation, batch):
    def scribble(item):
        if isinstance(item, np.ndarray):
            item[...] = 1
        elif isinstance(item, dict | tuple):
            [scribble(part) for part in (item.values() if isinstance(item, dict) else item)]

    env, twin = (make(batch, observation=observation, max_episode_steps=6) for _ in range(2))
    kept, copies = [env.reset(seed=0)], []
    spoilt = twin.reset(seed=0)
    for _ in range(20):
        copies.append(copy.deepcopy(spoilt))
        scribble(spoilt)
        kept += play(env, 1)
        (spoilt,) = play(twin, 1)
    assert data_equivalence(tuple(kept[:-1]), tuple(copies), exact=True)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("options", [{}, {"family": "max-cut:6", "observation": "gains"}])
@pytest.mark.parametrize("batch", [False, True])
def test_a_copy_continues_the_episode(duplicate, options, batch):
    env = make(batch, max_episode_steps=25, **options)
    env.reset(seed=0)
    play(env, 10)
    twin = duplicate(env)
    assert data_equivalence(tuple(play(env, 30)), tuple(play(twin, 30)), exact=True)


def test_actions_of_many_types():
    env, envs = make(False).unwrapped, make(True)
    for not_reset, action in ((env, 0), (envs, [0, 0, 0])):
        with pytest.raises(gym.error.ResetNeeded):
            not_reset.step(action)
    results = []
    for action in (3, np.int8(3), np.uint64(3), np.array(3)):
        env.reset(seed=5)
        envs.reset(seed=5)
        results.append((env.step(action), envs.step([action] * 3)))
    assert all(data_equivalence(result, results[0], exact=True) for result in results)
    before = envs.spins
    for action in (-1, 13, 1.5, "1", None, np.array([1, 2])):
        with pytest.raises(ValueError, match="integer"):
            env.step(action)
        with pytest.raises(ValueError, match="integer"):
            envs.step([action] * 3 if np.ndim(action) else [0, 1, action])
    assert np.array_equal(envs.spins, before)


@pytest.mark.parametrize("batch", [False, True])
def test_energies_do_not_drift_over_a_million_steps(batch):
    model, steps = random_model(10, 0), 250_000 if batch else 1_000_000
    options = {"model": model, "temperature": 50.0, "max_episode_steps": -1}
    env = gym.make_vec(ID, 4, **options) if batch else gym.make(ID, **options).unwrapped
    env.reset(seed=0)
    for action in np.random.default_rng(0).integers(0, 10, (steps, 4) if batch else steps):
        seen, _, _, _, info = env.step(action)
    assert info["energy"] == pytest.approx(model.energy(seen), abs=1e-12, rel=0)


@pytest.mark.parametrize("name", ["chain:200000", "curie-weiss:200000"])
@pytest.mark.parametrize("batch", [False, True])
def test_a_model_whose_matrix_would_not_fit_can_be_played(name, batch):
    env = make(batch, model=name)
    env.reset(seed=0)
    seen, _, _, _, info = play(env, 20)[-1]
    assert info["energy"] == pytest.approx(env.unwrapped.game.model.energy(seen))


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("split", ["train", "test"])
def test_a_family_draws_a_fresh_model_each_episode(batch, split):
    env = make(
        batch, family="random-field:2x3", split=split, observation="graph", max_episode_steps=4
    )
    seeds, (seen, info) = [], env.reset(seed=0)
    for _ in range(3):
        seeds += (drawn := np.atleast_1d(info["model_seed"]).tolist())
        seen, _, _, _, info = play(env, 4)[-1]
        for k, seed in enumerate(drawn):
            model = kg.make_model(f"random-field:2x3,seed={seed}")
            one = {name: part[k] for name, part in seen.items()} if batch else seen
            assert np.array_equal(one["couplings"], model.coupling_matrix().toarray())
            assert one["fields"] == pytest.approx(model.fields)
            assert np.atleast_1d(info["energy"])[k] == pytest.approx(model.energy(one["spins"]))
        info = play(env, 1)[0][4] if batch else env.reset()[1]
    assert len(set(seeds)) == len(seeds)
    assert all((seed >= 2**32) == (split == "train") for seed in seeds)


@pytest.mark.parametrize("batch", [False, True])
def test_spins_are_misread_and_hidden_as_stated(batch):
    env = make(batch, model="chain:50", noise=0.2, hidden=[0, 7])
    env.reset(seed=0)
    agreement = np.array([play(env, 1)[0][0] * env.unwrapped.spins for _ in range(100)])
    assert np.flatnonzero((agreement == 0).reshape(-1, 50).any(axis=0)).tolist() == [0, 7]
    wrong, shown = int((agreement < 0).sum()), int((agreement != 0).sum())
    assert stats.binomtest(wrong, shown, 0.2).pvalue > 0.01


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "chain:63", "observation": "index"}, "62 spins"),
        ({"model": "chain:3000", "observation": "graph"}, "2048"),
        ({"observation": "pixels"}, "observation must be"),
        ({"temprature": 2}, "unexpected keyword argument 'temprature'"),
        ({"family": "chain:4"}, "random model"),
        ({"family": "spin-glass:4,seed=1"}, "without its seed"),
        ({"family": "spin-glass:4", "model": "chain:4"}, "only one"),
        ({"noise": 1.5}, "probability"),
        ({"hidden": [12]}, "0 to 11"),
        ({"hidden": [1], "observation": "gains"}, "cannot leave a spin out"),
    ],
)
def test_bad_arguments_name_their_cause(batch, options, cause):
    with pytest.raises(ValueError, match=cause):
        make(batch, **options)


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("options", [{"spins": [1] * 11}, {"spins": [0] * 12}, {"spin": [1] * 12}])
def test_a_bad_start_is_refused(batch, options):
    with pytest.raises(ValueError, match="spin"):
        make(batch).reset(options=options)


@pytest.mark.parametrize("name", ["game", "model", "temperature", "gamma", "acceptance"])
def test_a_rule_cannot_be_set_to_no_effect(name):
    for env in (gym.make(ID).unwrapped, gym.make_vec(ID, 2)):
        with pytest.raises(AttributeError, match=name):
            setattr(env, name, getattr(env, name))
