"""The page as a player meets it: opened from its file, and driven by real clicks and keys."""

import math

import numpy as np
import pytest

import kobold_gym as kg
from kobold_gym.baselines.teaching.page import play_page

LATTICE = kg.Game("lattice:3x4")
WALL = [-1, -1, 1, 1] * 3  # every flip from here goes uphill


@pytest.fixture
def context(browser):
    """A new one for each test, because the clock belongs to it."""
    with browser.new_context() as context:
        yield context


@pytest.fixture
def visit(page, tmp_path):
    """Open a game's page, with a clock that the test winds and a bath that accepts what it can."""

    def run(game):
        (tmp_path / "play.html").write_text(play_page(game), encoding="utf-8")
        page.clock.install(time=0)
        page.goto((tmp_path / "play.html").as_uri())
        page.clock.pause_at(3600)
        rig(page, 0.0)

    return run


def rig(page, draw):
    page.evaluate("draw => { Math.random = () => draw }", draw)


def spins(page):
    return page.eval_on_selector_all(
        ".spin", "all => all.map(s => s.dataset.spin == 'up' ? 1 : -1)"
    )


def shows(page, name, expected):
    """Whether a number on the page is `expected`, to the four digits that it has."""
    number = float(page.inner_text(f"#{name}").replace("−", "-"))
    return number == pytest.approx(expected, rel=5e-4, abs=1e-12)


def test_the_bath_accepts_a_click_with_the_glauber_chance(page, visit):
    visit(LATTICE)
    assert spins(page) == WALL
    chance = 1 / (1 + math.e)  # spin 1 has two neighbours alike and one opposite
    rig(page, chance + 1e-9)
    page.locator(".spin").nth(1).click()
    assert spins(page) == WALL
    assert "spin 1 was refused. Its chance of success was 26.9%" in page.inner_text("#news")
    rig(page, chance - 1e-9)
    page.locator(".spin").nth(1).click()
    assert spins(page) == [-1, 1, *WALL[2:]]
    assert "spin 1 was accepted" in page.inner_text("#news")
    assert shows(page, "yours-return", -0.95)
    assert page.locator(".strained").count() == 4


def test_return_and_regret_follow_the_python_solver_through_an_episode(page, visit):
    game = kg.Game("gaussian-glass:9,seed=4,field=0.3", 0.7, 0.9, "metropolis")
    best, earned, lost = kg.solve(game), 0.0, 0.0
    visit(game)
    state = np.array(spins(page))
    assert shows(page, "start-value", best.value(state))
    for step, action in enumerate([3, 9, 0, 8, 3, 9]):
        regret, before = best.value(state) - best.q_values(state)[action], game.model.energy(state)
        page.locator(".spin, #wait").nth(action).click()
        state = np.where(np.arange(9) == action, -state, state)
        earned += 0.9**step * (before - game.model.energy(state))
        lost += 0.9**step * regret
        assert spins(page) == state.tolist()
        assert shows(page, "log tr:first-child td:last-child", regret)
        assert shows(page, "yours-energy", game.model.energy(state))
        assert shows(page, "yours-return", earned)
        assert shows(page, "yours-regret", lost)
    page.check("#regrets")
    shown = [float(text.replace("−", "-")) for text in page.locator(".spin b").all_inner_texts()]
    assert shown == pytest.approx(best.value(state) - best.q_values(state)[:9], rel=0.05)


def test_following_the_hints_climbs_out_of_the_trap_with_no_regret(page, visit):
    visit(LATTICE)
    page.click("#hint")
    assert "uphill" in page.inner_text("#news")
    for _ in range(6):
        page.click(".spin.hinted")
        page.click("#hint")
    assert page.locator("#wait.hinted").count() == 1
    assert shows(page, "yours-energy", -8.5)
    assert shows(page, "yours-regret", 0)


def test_the_kobold_plays_from_your_start_and_hands_your_game_back(page, visit):
    visit(LATTICE)
    page.locator(".spin").nth(11).click()
    yours = spins(page)
    page.click("#watch")
    assert spins(page) == WALL
    page.locator(".spin").nth(0).click(force=True)
    page.clock.run_for(60_000)
    assert abs(sum(spins(page))) == 12
    assert "rests" in page.inner_text("#news")
    rewards = [-1, 0, 1, 0, 1, 2]  # two columns of three, turned one after the other
    assert shows(page, "kobolds-return", sum(0.95**t * r for t, r in enumerate(rewards)))
    page.click("#watch")
    assert spins(page) == yours
    assert shows(page, "yours-steps", 1)


def test_restarting_stops_the_kobold_and_a_new_start_is_drawn_at_random(page, visit):
    visit(LATTICE)
    page.click("#watch")
    page.clock.run_for(1500)
    page.click("#again")
    page.clock.run_for(5000)
    assert spins(page) == WALL
    rig(page, 5.5 / 4096)
    page.click("#fresh")
    assert spins(page) == kg.state_spins(5, 12).tolist()
    page.click("#trap")
    assert spins(page) == WALL


def test_the_sliders_turn_the_greedy_kobold_wise(page, visit):
    visit(kg.Game("lattice:3x4", gamma=0.78))  # it turns at 0.781, and at 0.800 for T = 3
    assert (page.inner_text("#strategy"), page.locator(".climb").count()) == ("greedy", 0)
    page.press("#gamma", "ArrowRight")
    assert (page.inner_text("#strategy"), page.locator(".climb").count()) == ("wise", 1)
    for _ in range(3):
        page.press("#temperature", "ArrowRight")
    assert shows(page, "temperature-value", 3)
    assert page.inner_text("#strategy") == "greedy"
    assert shows(page, "mean-value", kg.solve(kg.Game("lattice:3x4", 3.0, 0.79)).mean_value)


def test_the_keyboard_is_enough(page, visit):
    visit(LATTICE)
    for key in ("Tab", "ArrowDown", "ArrowRight", "Enter", "w", "h"):
        page.keyboard.press(key)
    assert np.flatnonzero(np.array(spins(page)) != WALL).tolist() == [5]
    assert page.locator("#log td:nth-child(2)").all_inner_texts() == ["wait", "spin 5"]
    assert page.locator(".hinted").count() == 1
    page.keyboard.press("r")
    assert spins(page) == WALL
    page.keyboard.press("k")
    assert page.inner_text("#player") == "The kobold plays"


@pytest.mark.parametrize("model", ["chain:14", "lattice:2x7", "lattice:7x2", "spin-glass:14"])
def test_a_phone_shows_every_spin_large_enough_to_touch(page, visit, model):
    page.set_viewport_size({"width": 360, "height": 640})
    visit(kg.Game(model))
    for spin in page.locator(".spin").all():
        assert spin.bounding_box()["width"] >= 35
    page.locator(".spin").last.click()
    assert shows(page, "yours-steps", 1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_names_and_labels_stay_text(page, visit):
    text = '</script><em id="stray">"{{ 1 + 1 }}" & é'
    visit(kg.Game(kg.IsingModel([[0, 1], [0, 0]], labels=[text, ("a", 1)], name=text)))
    page.locator(".spin").first.click()
    assert page.inner_text("#model") == text
    assert text in page.inner_text("#news")
    assert page.locator("#stray").count() == 0
