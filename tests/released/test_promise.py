"""What each release offered keeps working, and what it stored opens."""

import gzip
import json
import pickle
import shutil
from contextlib import nullcontext
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from in_process import without_drawing

import kobold_gym as kg
from kobold_gym.baselines import load_leaderboard, run_leaderboard

pytest.importorskip("stable_baselines3")
minari = pytest.importorskip("minari")
import record  # noqa: E402
import usage  # noqa: E402

HERE = Path(__file__).parent
DATA = HERE.parent / "data"
RELEASES = "0.1.0", "0.2.0", "0.3.0", "0.4.0"
each_release = pytest.mark.parametrize("release", RELEASES)
each_release_since_0_2_0 = pytest.mark.parametrize("release", RELEASES[1:])


def stored(release, name):
    (file,) = (DATA / release).glob(f"{name}.*")
    content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
    return pickle.loads(content) if file.suffix == ".pickle" else json.loads(content)


def assert_holds(now, then):
    """`now` is `then`, except that a dict may have gained keys and a sum its last digits."""
    if isinstance(then, dict):
        for key in then:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == pytest.approx(then, abs=1e-12)


def test_the_releases_programs_run_and_use_every_name_and_flag(tmp_path, monkeypatch):
    offered, used = set(), set()
    for release in RELEASES:
        (tmp_path / release).mkdir()
        monkeypatch.chdir(tmp_path / release)
        used |= usage.run(HERE / f"program_{release.replace('.', '_')}.py")
        for module, names in stored(release, "names").items():
            offered |= {name if "." in name else f"kobold_gym{module}.{name}" for name in names}
        for command, flags in stored(release, "flags").items():
            offered |= {f"{command} {flag}" for flag in flags if flag.startswith("--")}
    called_by_sb3 = {name for name in offered if name.startswith("KoboldVecEnv.")}
    assert sorted(offered - called_by_sb3 - used) == []


def test_only_code_that_runs_counts_as_a_use(tmp_path):
    (program := tmp_path / "program.py").write_text(
        "import kobold_gym as kg\n"
        "def part():\n"
        "    game = kg.Game('chain:3')  # kg.solve(game)\n"
        "    return game.model.n_spins or game.gamma or 'kg.evaluate'\n"
        "PARTS = [part]\n"
    )
    assert usage.run(program) == {"kobold_gym.Game", "Game.model", "IsingModel.n_spins"}


@each_release
def test_every_name_takes_the_arguments_that_it_took(release):
    for module, names in stored(release, "names").items():
        assert_takes(record.names(module), names)


def assert_takes(now, names):
    for name, then in names.items():
        assert name in now
        if then is not None:
            # An argument that had to be given may have gained a default.
            required = {p[0] for p in then if p[2] is None}
            takes = [[*p[:2], None if p[0] in required else p[2]] for p in now[name]]
            by_place = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
            assert takes[: len(by_place)] == by_place, name
            assert all(parameter in takes for parameter in then), name
            added = [p for p in takes if p not in then and not p[1].startswith("VAR_")]
            assert all(default is not None for _, _, default in added), name


@each_release
def test_every_flag_keeps_its_default(release):
    assert_holds(record.flags(), stored(release, "flags"))


@pytest.mark.parametrize("name", record.SETTINGS)
def test_a_seed_gives_the_trajectory_that_it_gave(name):
    now = record.trajectories(name)
    records = [stored(release, "trajectories") for release in RELEASES]
    assert name in records[-1]
    for then in records:
        assert_holds(now, then.get(name, {}))


@each_release
def test_a_pickled_environment_goes_on_as_it_would_have(release):
    made, sequels = stored(release, "environments"), stored(release, "sequels")
    for name, env in made.items():
        assert_holds(record.steps(env, 9), sequels[name])
    assert made["rendered"].render() == sequels["text"]


@each_release
def test_pickled_games_and_results_open_whole(release):
    old = stored(release, "results")
    game = old["game"]
    assert game == kg.Game("spin-glass:6,seed=2,field=0.1", 0.7, 0.9, "metropolis")
    for prefix in ("", "uniform "):
        then, now = old[f"{prefix}solution"], kg.solve(old[f"{prefix}game"])
        assert then.values == pytest.approx(now.values, abs=1e-12)
        assert (then.actions == now.actions).all()
        assert then.q_values(then.ground_state) == pytest.approx(now.q_values(then.ground_state))
    again = kg.evaluate(game, np.arange(64) % 7)
    for name in ("score", "worst_regret", "optimal_share"):
        assert getattr(old["evaluation"], name) == pytest.approx(getattr(again, name))
    assert old["estimate"].returns.mean() == pytest.approx(old["estimate"].estimate)
    assert old["leaderboard"].ranking()[0]["agent"] == "greedy"
    assert all(repr(result) and result._repr_html_() for result in old.values())


@each_release
def test_a_stored_spec_makes_its_environment(release):
    spec = EnvSpec.from_json((DATA / release / "spec.json").read_text())
    env, envs = gym.make(spec), gym.make_vec(spec, 2)
    assert env.unwrapped.game == envs.unwrapped.game == kg.Game("chain:5", gamma=0.8)
    assert env.spec.max_episode_steps == 9


@each_release_since_0_2_0
def test_pickled_diagnoses_and_soft_and_twin_solutions_open_whole(release):
    old, new = stored(release, "later-results"), record.later_results()
    assert_holds(record.answers(old["twin solution"]), stored(release, "twins")["blocks"])
    figures = {
        "cold solution": record.answers,
        "undiscounted solution": record.answers,
        "soft solution": lambda soft: (soft.q_values, soft.probabilities, soft([1, -1, 1, 1])),
        "diagnosis": lambda why: (why.regret_by_cause, why.q_values, why.critic_bias),
        "scored estimate": lambda guess: (guess.returns, guess.score),
        "tables": lambda tables: (tables.transitions.toarray(), tables.rewards),
    }
    for name, read in figures.items():
        assert_holds(record.plain(read(new[name])), record.plain(read(old[name])))
    assert all(repr(result) and str(result) for result in old.values())
    assert old["diagnosis"]._repr_html_()


@each_release_since_0_2_0
def test_a_pickled_policy_scores_what_it_scored(release):
    now = {name: record.scores(policy) for name, policy in stored(release, "policies").items()}
    assert_holds(now, stored(release, "scores"))


@each_release_since_0_2_0
@pytest.mark.parametrize("name", record.TWINS)
def test_a_twin_solution_opens_and_is_what_solve_finds_now(release, name):
    game = kg.Game(*record.TWINS[name])
    for solution in kg.load_solution(DATA / release / f"{name}.solution", game), kg.solve(game):
        assert_holds(record.answers(solution), stored(release, "twins")[name])


@pytest.fixture(params=RELEASES[1:])
def folders(request, tmp_path, monkeypatch):
    shutil.unpack_archive(DATA / request.param / "folders.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    # Every release ran the same suite, so only the oldest one's charts are drawn from their data.
    with nullcontext() if request.param == RELEASES[1] else without_drawing():
        yield


@pytest.mark.usefixtures("folders")
def test_a_dataset_opens_and_is_what_its_seed_records_now(monkeypatch):
    def content(folder):
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path(folder).absolute()))
        if not Path(folder).exists():
            record.write_dataset()
        dataset = minari.load_dataset("released-v0")
        about = dataset.storage.metadata["kobold_gym"]
        assert dataset.recover_environment().unwrapped.game.fingerprint == about["fingerprint"]
        return record.plain((about, *map(vars, dataset)))

    assert_holds(content("again"), content("datasets"))


@pytest.mark.usefixtures("folders")
def test_a_result_folder_opens_is_reported_and_keeps_its_agents():
    then = json.loads(Path("board/results.json").read_bytes())["results"]
    board = load_leaderboard("board")
    assert_holds(board.results, then)
    board.write("rewritten")
    with without_drawing():  # these are the same rows again
        now = json.loads(usage.kobold("report board --out combined --json"))["results"]
    assert len(now) == len(then)
    for row in then:
        same = {key: row[key] for key in ("task", "agent", "seed", "status", "score")}
        assert any(same.items() <= new_row.items() for new_row in now), same
    (kept,) = board.rows(task="chain:4", agent="q-learning", seed=1)
    again = run_leaderboard(["chain:4"], [f"board/{kept['kept']}"], workers=1)
    assert again.results[0]["score"] == pytest.approx(kept["score"], abs=1e-12)
