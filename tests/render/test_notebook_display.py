import math

import numpy as np
import pytest

import kobold_gym as kg


def table(page, thing):
    page.set_content(thing._repr_html_())
    cells = (page.locator(tag).all_inner_texts() for tag in ("th", "td"))
    return dict(zip(*cells, strict=True))


def wait(spins):
    return np.full(len(spins), spins.shape[1])


def test_results_show_the_figures_of_one_spin_in_a_field(page):
    game = kg.Game("single-spin:1,field=0.5", temperature=2, gamma=0)
    optimal = pytest.approx(0.5 / (1 + math.exp(-0.5)), rel=1e-5)
    assert table(page, game.model) == {"Spins": "1", "Couplings": "0", "Fields": "0.5"}
    assert table(page, game)["Temperature"] == "2"
    assert float(table(page, kg.solve(game))["Mean optimal value"]) == optimal
    assert page.locator("svg text").all_text_contents() == ["▼"]
    idle = table(page, kg.evaluate(game, wait))
    assert (float(idle["Score"]), float(idle["Regret"])) == (0, optimal)
    assert table(page, kg.estimate(game, wait, horizon=3))["95% interval"] == "0 to 0"


def test_a_model_is_drawn_with_its_couplings_unless_it_is_large(page):
    table(page, kg.make_model("lattice:3x4"))
    assert (page.locator("circle").count(), page.locator("path").count()) == (12, 17)
    assert table(page, kg.make_model("curie-weiss:1000000"))["Couplings"] == "499,999,500,000"
    assert page.locator("svg").count() == 0


def test_a_name_stays_text(page):
    name = '<em id="stray">A & B</em>'
    game = kg.Game(kg.IsingModel([[0.0]], 1.0, name=name))
    for thing in (game.model, game, kg.solve(game), kg.evaluate(game, wait)):
        table(page, thing)
        assert name in page.inner_text("strong")
