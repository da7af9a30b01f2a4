"""The five figures. Each is computed into a record, and drawn from that record alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import kobold_gym as kg
from kobold_gym import analysis, plots
from kobold_gym.protocol import make_policy

from . import games
from .games import GAMMA, GLASSES, LOW_GAMMA, MODELS, TEMPERATURE, TEMPERATURES, WISE_MODELS, game
from .records import Record, restore

_PAGE_WIDTH = 7.0  # inches
_STEPS = 40


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, Any]:
    """A figure as wide as a printed page's text, and its axes in a flat array."""
    figure = Figure(figsize=(_PAGE_WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def _record(**entries: Any) -> Record:
    return {"models": MODELS, "acceptance": "glauber", **entries}


def _values() -> Record:
    return _record(
        temperature=TEMPERATURE,
        gamma=GAMMA,
        values={label: kg.solve(game(label)).values for label in MODELS},
        glass_means={
            name: kg.solve(kg.Game(name, TEMPERATURE, GAMMA)).mean_value for name in GLASSES
        },
    )


def _draw_values(record: Record) -> Figure:
    figure, (left, right) = panels(1, 2, 3.5, width_ratios=(3.2, 1))
    plots.plot_values({_title(label): table for label, table in record["values"].items()}, left)
    left.set_title(rf"$N = 12$, $T = {record['temperature']:g}$, $\gamma = {record['gamma']}$")
    means = list(record["glass_means"].values())
    right.plot(means, "o", ms=3, color=left.lines[0].get_color())
    for line, (label, values) in zip(left.lines, record["values"].items(), strict=True):
        if label != "Spin glass":
            right.axhline(np.mean(values), color=line.get_color(), ls=line.get_linestyle())
    right.set(title=f"{len(means)} spin glasses", xlabel="Seed", ylabel=r"$\langle V^* \rangle$")
    return figure


def _diagrams(labels: tuple[str, ...], rows: int, columns: int) -> Record:
    temperatures, gammas = np.geomspace(0.1, 10, rows), np.linspace(0, 1, columns)
    return {label: analysis.phase_diagram(game(label), temperatures, gammas) for label in labels}


def _mean_values() -> Record:
    return _record(diagrams=_diagrams(tuple(MODELS), 13, 41))


def _draw_mean_values(record: Record) -> Figure:
    figure, axes = panels(2, 2, 5.0)
    top = max(np.max(diagram["mean_values"]) for diagram in record["diagrams"].values())
    for ax, (label, diagram) in zip(axes, record["diagrams"].items(), strict=True):
        plots.plot_mean_values(restore(analysis.PhaseDiagram, diagram), ax, vmax=top)
        ax.set_title(_title(label))
    return figure


def _phases() -> Record:
    def crossings(name: str) -> list[Any]:
        return [analysis.threshold(kg.Game(name, T)).crossings for T in TEMPERATURES]

    return _record(
        diagrams=_diagrams(WISE_MODELS, 17, 101),
        temperatures=TEMPERATURES,
        crossings={name: crossings(name) for name in dict.fromkeys([*MODELS.values(), *GLASSES])},
    )


def _draw_phases(record: Record) -> Figure:
    figure, axes = panels(1, 3, 2.9, sharex=True, sharey=True)
    temperatures, extents = record["temperatures"], thresholds(record)
    for ax, (label, diagram) in zip(axes, record["diagrams"].items(), strict=False):
        plots.plot_phases(restore(analysis.PhaseDiagram, diagram), ax)
        ax.plot(extents[MODELS[label]], temperatures, "ko", ms=3, clip_on=False)
        ax.set_title(_title(label))
    axes[1].get_legend().remove()
    glasses = np.array([extents[name] for name in GLASSES])
    low, median, high = np.quantile(glasses, [0.25, 0.5, 0.75], axis=0)
    ax = axes[2]
    ax.plot(glasses.T, temperatures, color="0.7", lw=0.5, zorder=1)
    ax.fill_betweenx(temperatures, low, high, fc="#0072b2", alpha=0.3, label="Quartiles")
    ax.plot(median, temperatures, "ko-", ms=3, lw=1.2, label="Median", clip_on=False)
    ax.set(title=f"{len(GLASSES)} spin glasses", xlabel=r"Threshold $\gamma_c$")
    ax.legend(loc="upper left", fontsize="small", handlelength=1.2)
    for ax in axes:
        ax.label_outer()
    return figure


def thresholds(record: Record) -> dict[str, list[float]]:
    """From figure 3's record: each model's `γ_c` at each temperature, or 1 if it stays greedy."""
    return {name: list(map(games.greedy_extent, row)) for name, row in record["crossings"].items()}


def _forests() -> Record:
    forests = []
    for label in WISE_MODELS:
        for gamma in (LOW_GAMMA, GAMMA):
            forest = analysis.policy_forest(game(label, gamma))
            forests.append({"label": label, "gamma": gamma, "forest": forest})
    bits = analysis.policy_bits(game("Lattice"))
    return _record(temperature=TEMPERATURE, policy_bits=bits, panels=forests)


def _draw_forests(record: Record) -> Figure:
    figure, axes = panels(4, 1, 8.6)
    for ax, panel in zip(axes, record["panels"], strict=True):
        plots.plot_forest(restore(analysis.Forest, panel["forest"]), ax)
        setting = rf"$T = {record['temperature']:g}$, $\gamma = {panel['gamma']}$"
        ax.set_title(f"{_title(panel['label'])}, {setting}")
    return figure


def _energies() -> Record:
    def curves(played: kg.Game) -> Record:
        policies = {"Kobold": None, "Monte Carlo": make_policy("metropolis", played)}
        return {
            name: analysis.energy_curve(played, policy, steps=_STEPS)
            for name, policy in policies.items()
        }

    return _record(
        temperature=TEMPERATURE,
        gamma=GAMMA,
        curves={label: curves(game(label)) for label in WISE_MODELS},
        entropy_production={
            label: analysis.entropy_production(game(label), steps=_STEPS) for label in WISE_MODELS
        },
    )


def _draw_energies(record: Record) -> Figure:
    figure, axes = panels(1, 2, 2.9, sharey=True)
    for ax, (label, curves) in zip(axes, record["curves"].items(), strict=True):
        plots.plot_energy({k: restore(analysis.EnergyCurve, v) for k, v in curves.items()}, ax)
        setting = rf"$T = {record['temperature']:g}$, $\gamma = {record['gamma']}$"
        ax.set_title(f"{_title(label)}, {setting}")
        ax.label_outer()
    axes[0].legend(loc="lower right", bbox_to_anchor=(1, 0.06), frameon=False)
    axes[1].get_legend().remove()
    return figure


def _title(label: str) -> str:
    return {"Spin glass": "Spin glass (seed 0)", "Lattice": "Lattice 3×4"}.get(label, label)


FIGURES: dict[str, tuple[Callable[[], Record], Callable[[Record], Figure]]] = {
    "figure-1-values": (_values, _draw_values),
    "figure-2-mean-values": (_mean_values, _draw_mean_values),
    "figure-3-phases": (_phases, _draw_phases),
    "figure-4-forests": (_forests, _draw_forests),
    "figure-5-energy": (_energies, _draw_energies),
}
