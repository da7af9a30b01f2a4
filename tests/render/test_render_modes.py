import copy
import os
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from matplotlib.colors import to_rgb

import kobold_gym as kg
from kobold_gym.model import couplings_of
from kobold_gym.render import palette
from kobold_gym.render.layout import Mosaic, lay_out


def started(render_mode, model="lattice:2x3", spins=(1, 1, 1, 1, -1, 1)):
    """At T = 0 the bath accepts every downhill flip and refuses every uphill one."""
    env = gym.make("KoboldIsing-v0", model=model, temperature=0, render_mode=render_mode)
    env.reset(seed=0, options={"spins": spins})
    return env


def area(frame, colour):
    return (frame == np.round(255 * np.array(to_rgb(colour)))).all(axis=-1).sum()


def run_python(code):
    variables = {k: v for k, v in os.environ.items() if "DISPLAY" not in k} | {"MPLBACKEND": "agg"}
    command = [sys.executable, "-c", f"import sys, gymnasium as gym, kobold_gym\n{code}"]
    return subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout


def test_text_shows_the_spins_the_attempt_and_the_energy_so_far():
    env = started("ansi")
    env.step(0)
    assert env.render().splitlines() == [
        "step 1   energy -0.5   return 0   spin 0 refused",
        "(+) +  +",
        " +  -  +",
        "energy so far: -0.5 -0.5",
    ]
    env.step(4)
    assert env.render().splitlines() == [
        "step 2   energy -3.5   return 2.85   spin 4 accepted",
        " +  +  +",
        " + [+] +",
        "energy so far: -0.5 -0.5 -3.5",
    ]
    env.step(6)
    assert "waits" in env.render()
    env.reset(options={"spins": [1] * 6})
    assert env.render().endswith("energy so far: -3.5\n")


@pytest.mark.parametrize("n", range(3, 33))
def test_text_has_room_for_every_spin_of_a_ring(n):
    assert started("ansi", f"curie-weiss:{n}", [1] * n).render().count("+") == n


def test_an_image_shows_the_spins_and_the_verdict_of_the_bath():
    env = started("rgb_array")
    start = env.render()
    env.step(0)
    refused = env.render()
    env.step(4)
    accepted = env.render()
    assert (start.shape, start.dtype) == ((384, 768, 3), np.uint8)
    assert area(start, palette.UP) / area(start, palette.DOWN) == pytest.approx(5, rel=0.02)
    assert area(accepted, palette.DOWN) == area(accepted, palette.STRAINED) == 0
    frames = start, refused, accepted
    assert [area(frame, palette.REFUSED) > 0 for frame in frames] == [False, True, False]
    assert [area(frame, palette.ACCEPTED) > 0 for frame in frames] == [False, False, True]


@pytest.mark.parametrize(
    ("model", "columns", "rows"),
    [
        ("single-spin:1", 1, 1),
        ("chain:12", 12, 1),
        ("chain:5,periodic=true", 5, 3),  # a pentagon
        ("lattice:3x4", 4, 3),
        ("lattice:5x2,periodic=true", 2, 5),
        ("edwards-anderson:3x5,periodic=true", 5, 3),
        ("spin-glass:12", 7, 7),  # a clock face
    ],
)
def test_spins_are_laid_out_to_suit_the_couplings(model, columns, rows):
    model = kg.make_model(model)
    layout = lay_out(couplings_of(model))
    assert [len(set(axis)) for axis in layout.points.round(6).T] == [columns, rows]
    assert len(np.unique(layout.ends, axis=0)) == model.n_couplings


@pytest.mark.parametrize(("model", "columns"), [("lattice:20x50", 50), ("curie-weiss:99999", 317)])
def test_a_large_model_is_a_mosaic(model, columns):
    model = kg.make_model(model)
    assert lay_out(couplings_of(model)) == Mosaic(columns)
    frame = started("rgb_array", model, [-1] * model.n_spins).render()
    assert area(frame, palette.DOWN) > 10_000
    assert area(frame, palette.UP) == 0
    assert len(started("ansi", model, [-1] * model.n_spins).render()) < 5000


def test_a_family_shows_the_couplings_of_the_present_episode():
    env = gym.make("KoboldIsing-v0", family="spin-glass:6", render_mode="rgb_array")
    env.reset(seed=0)
    env.render()
    env.reset(options={"spins": [1] * 6})
    alone = gym.make("KoboldIsing-v0", game=env.unwrapped.game, render_mode="rgb_array")
    alone.reset(options={"spins": [1] * 6})
    np.testing.assert_array_equal(env.render(), alone.render())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_draws_the_same_frames(clone):
    env = started("rgb_array")
    env.step(0)
    env.render()
    twin = clone(env)
    assert env.step(4)[1] == twin.step(4)[1] == 3
    np.testing.assert_array_equal(env.render(), twin.render())


def test_a_name_is_not_read_as_mathematics():
    model = kg.IsingModel([[0.0]], name=r"$\nonsense$")
    assert area(started("rgb_array", model, [1]).render(), palette.UP) > 0


def test_gymnasium_accepts_every_mode(monkeypatch):
    monkeypatch.setattr("kobold_gym.render.screen.open_screen", lambda: None)
    check_env(gym.make("KoboldIsing-v0", model="chain:3").unwrapped)


def test_human_prints_every_step_where_there_is_no_display():
    printed = run_python(
        "env = gym.make('KoboldIsing-v0', model='chain:3', render_mode='human')\n"
        "env.reset(); env.step(3); env.step(3); env.close()"
    )
    assert [line[:6] for line in printed.splitlines()[::4]] == ["step 0", "step 1", "step 2"]


def test_matplotlib_is_not_loaded_until_an_image_is_wanted():
    printed = run_python(
        "env = gym.make('KoboldIsing-v0', render_mode='rgb_array')\n"
        "env.reset(); env.step(0); print('matplotlib' in sys.modules)"
    )
    assert printed == "False\n"


def test_record_video_writes_the_episode(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.make("KoboldIsing-v0", 3, model="chain:3", render_mode="rgb_array")
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos")) as recorded:
        recorded.reset(seed=0)
        for action in range(3):
            recorded.step(action)
    with moviepy.VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as clip:
        assert (tuple(clip.size), clip.n_frames) == ((768, 384), 4)


def test_misuse_is_named():
    with pytest.warns(UserWarning, match="render_mode"), pytest.raises(ValueError, match="ansi"):
        gym.make("KoboldIsing-v0", render_mode="video")
    with pytest.raises(gym.error.ResetNeeded):
        gym.make("KoboldIsing-v0", render_mode="ansi").unwrapped.render()
    with pytest.warns(UserWarning, match="render_mode"):
        assert started(None).unwrapped.render() is None
