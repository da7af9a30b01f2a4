import numpy as np
import pytest
from matplotlib.figure import Figure
from plain import policy_of

import kobold_gym as kg
from kobold_gym import plots

GAME = kg.Game("spin-glass:6")


def test_the_bars_are_the_causes_of_regret():
    why = kg.diagnose(GAME, policy_of("metropolis", GAME))
    ax = plots.plot_regret(why, Figure().subplots())
    causes = [label.get_text() for label in ax.get_yticklabels()]
    assert (
        dict(zip(causes, (bar.get_width() for bar in ax.patches), strict=True))
        == why.regret_by_cause
    )
    assert plots.plot_regret(kg.diagnose(GAME, kg.solve(GAME)), Figure().subplots()).get_xlim() == (
        0,
        1,
    )


def test_a_critic_that_is_too_high_lies_above_the_diagonal():
    best = kg.solve(GAME)
    ax = plots.plot_critic(kg.diagnose(GAME, best, best.values + 2), Figure().subplots())
    cells = ax.collections[0].get_array()
    rows, columns = np.nonzero(~cells.mask)
    assert (rows > columns).all()
    assert cells.sum() == pytest.approx(1, abs=1e-3)


def test_what_cannot_be_plotted_is_named():
    with pytest.raises(ValueError, match="no critic"):
        plots.plot_critic(kg.diagnose(GAME, kg.solve(GAME)))
    with pytest.raises(ValueError, match="result of diagnose"):
        plots.plot_regret(kg.evaluate(GAME, kg.solve(GAME)))
