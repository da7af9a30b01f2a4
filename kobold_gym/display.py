"""How models, games and results look in a notebook. Nothing here builds a table of states."""

from html import escape
from typing import TYPE_CHECKING

from .arrays import Array
from .game import Game
from .model import IsingModel
from .render import palette
from .render.layout import RADIUS, Diagram, lay_out

if TYPE_CHECKING:
    from .exact.evaluate import Evaluation
    from .exact.solution import Solution
    from .simulation import Estimate

_STRATEGIES = {"wise": "wise: it sometimes climbs", "greedy": "greedy: it never needs to climb"}


def model_html(model: IsingModel) -> str:
    rows = {"Spins": f"{model.n_spins:,}", "Couplings": f"{model.n_couplings:,}"}
    if model.fields.any():
        low, high = model.fields.min(), model.fields.max()
        rows["Fields"] = f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"
    if model.offset:
        rows["Offset"] = f"{model.offset:.6g}"
    return _card(f"Model {model.name}", rows, _drawing(model))


def game_html(game: Game) -> str:
    rows = {
        "Spins": f"{game.n_spins:,}",
        "Temperature": f"{game.temperature:g}",
        "Discount γ": f"{game.gamma}",
        "Acceptance": game.acceptance,
    }
    return _card(f"Game on {game.model.name}", rows, _drawing(game.model))


def solution_html(solution: "Solution") -> str:
    model = solution.game.model
    rows = {
        "Game": _rules(solution.game),
        "Mean optimal value": f"{solution.mean_value:.6g}",
        "Ground energy": f"{solution.ground_energy:.6g}",
        "Strategy": _STRATEGIES[solution.strategy],
    }
    return _card(f"Optimum of {model.name}", rows, _drawing(model, solution.ground_state))


def evaluation_html(evaluation: "Evaluation") -> str:
    game = evaluation.optimum.game
    rows = {
        "Game": _rules(game),
        "Score": f"{evaluation.score:.6g}",
        "Mean value": f"{evaluation.mean_value:.6g}",
        "Mean optimal value": f"{evaluation.optimal_value:.6g}",
        "Regret": f"{evaluation.regret:.6g}",
    }
    return _card(f"Exact evaluation on {game.model.name}", rows)


def estimate_html(estimate: "Estimate") -> str:
    low, high = estimate.interval
    rows = {
        "Mean return": f"{estimate.estimate:.6g}",
        f"{100 * estimate.confidence:g}% interval": f"{low:.6g} to {high:.6g}",
        "Episodes": f"{len(estimate.returns):,} of {estimate.horizon:,} steps",
        "Lowest energy seen": f"{estimate.best_energy:.6g}",
    }
    return _card("Estimate by simulation", rows)


def _rules(game: Game) -> str:
    return f"T = {game.temperature:g}, γ = {game.gamma}, {game.acceptance}"


def _card(title: str, rows: dict[str, str], drawing: str = "") -> str:
    """The ignore classes keep Jupyter from reading dollar signs in a name as mathematics."""
    body = "".join(
        f'<tr><th style="text-align:left;padding-right:1em">{escape(name)}</th>'
        f'<td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in rows.items()
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore" '
        'style="display:flex;flex-wrap:wrap;gap:0.5em 2em;align-items:center">'
        f"<div><strong>{escape(title)}</strong><table>{body}</table></div>{drawing}</div>"
    )


def _drawing(model: IsingModel, ground_state: Array | None = None) -> str:
    """The numbered spins, or a ground state's, with their couplings. Nothing for a large model."""
    layout = lay_out(model)
    if not isinstance(layout, Diagram):
        return ""
    shapes = []
    strained = None if ground_state is None else layout.strained(ground_state)
    for k, (line, weight) in enumerate(zip(layout.lines, layout.weights, strict=True)):
        colour = palette.STRAINED if strained is not None and strained[k] else palette.CONTENT
        dashes = ' stroke-dasharray="0.12 0.08"' if layout.strengths[k] > 0 else ""
        path = " ".join(f"{number:.3f}" for number in line.ravel())
        shapes.append(
            f'<path d="M{path}" stroke="{colour}" stroke-width="{weight / 14:.3f}"{dashes}/>'
        )
    for spin, (x, y) in enumerate(layout.points):
        colour, mark = palette.FAINT, str(spin)
        if ground_state is not None:
            colour, mark = (palette.UP, "▲") if ground_state[spin] > 0 else (palette.DOWN, "▼")
        shapes.append(
            f'<g transform="translate({x:.3f} {y:.3f})"><circle r="{RADIUS}" fill="{colour}"/>'
            '<text transform="scale(0.025)" y="4.5" font-size="13" text-anchor="middle" '
            f'fill="white">{mark}</text></g>'
        )
    width, height = layout.size
    caption = "A ground state" if ground_state is not None else ""
    if ground_state is None and model.n_couplings:
        caption = "Solid couplings align, dashed ones oppose"
    return (
        f'<div style="text-align:center"><svg viewBox="0 0 {width:.3f} {height:.3f}" role="img" '
        f'aria-label="The spins and their couplings" width="{40 * width:.0f}" '
        f'style="max-width:100%">{"".join(shapes)}</svg><br><small>{caption}</small></div>'
    )
