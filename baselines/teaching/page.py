"""One HTML file that holds a game, a solver for it and everything needed to play."""

from dataclasses import replace
from typing import Any

import jinja2

import kobold_gym as kg
from kobold_gym.game import rules_of
from kobold_gym.model import ROUNDING, couplings_of
from kobold_gym.render import palette
from kobold_gym.render.layout import RADIUS, Diagram, lay_out

from .start import require_small, telling_start

_WIDEST = 7  # more spins in a row would be too small for a finger on a phone
# The start is chosen for a γ of at least this, so that the slider can reveal a climb.
_START_GAMMA = 0.95


def play_page(game: kg.Game) -> str:
    """The page for a game."""
    require_small(game)
    layout = lay_out(couplings_of(game.model), _WIDEST)
    assert isinstance(layout, Diagram)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(
        game=game, layout=layout, radius=RADIUS, palette=palette, setup=_setup(game, layout)
    )


def _setup(game: kg.Game, layout: Diagram) -> dict[str, Any]:
    """What the scripts need to know."""
    model, patient = game.model, replace(game, gamma=max(game.gamma, _START_GAMMA))
    return {
        "model": {
            "couplings": model.coupling_matrix().toarray().tolist(),
            "fields": model.fields.tolist(),
            "offset": model.offset,
            "flipScale": model.flip_scale,
            "levelTolerance": model.level_tolerance,
            "energyTolerance": ROUNDING * model.energy_scale,
        },
        "rules": rules_of(game),
        "labels": [str(label) for label in model.labels],
        "ends": layout.ends.tolist(),
        "start": kg.state_index(telling_start(kg.solve(patient))),
    }
