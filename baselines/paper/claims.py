"""The paper's statements, each beside what we compute. The computation alone marks them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

import kobold_gym as kg
from kobold_gym import analysis
from kobold_gym.analysis.all_states import intended_moves
from kobold_gym.support.arrays import Ints

from .figures import thresholds
from .games import GAMMA, GLASSES, LOW_GAMMA, MODELS, game
from .records import Record, restore

_ROUNDING = 1e-9  # two computations of one value agree better than this


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, the test that it was put to, the result, and the verdict."""

    statement: str
    test: str
    found: str
    holds: bool | np.bool_


def check(records: dict[str, Record]) -> list[Claim]:
    """Every claim, given the records of the five figures by name."""
    return [
        *_phases(records["figure-3-phases"]),
        *_ordering(records["figure-1-values"]),
        _dependence(records["figure-2-mean-values"]),
        *_forests(records["figure-4-forests"]),
        *_formulas(),
        *_conventions(),
        *_entropy(records["figure-5-energy"]),
    ]


def _listed(numbers: Iterable[float], style: str = ".3f") -> str:
    return ", ".join(format(number, style) for number in numbers)


def _difference(size: float) -> str:
    """Digits below rounding differ from machine to machine, so they are not printed."""
    return f"under {_ROUNDING:g}" if size < _ROUNDING else f"{size:.2g}"


def _phases(record: Record) -> Iterator[Claim]:
    temperatures, extents = record["temperatures"], thresholds(record)
    where = f"at T = {_listed(temperatures, 'g')}"
    crossings = [record["crossings"][MODELS[label]] for label in ("Chain", "Curie-Weiss")]
    wise = [sum(map(bool, row)) for row in crossings]
    yield Claim(
        "The chain and Curie-Weiss are always greedy",
        f"No wise game for γ = 0, 0.02, …, 1 {where}",
        f"Temperatures with a wise game: {wise[0]} and {wise[1]}",
        not any(wise),
    )
    lattice = np.array(extents[MODELS["Lattice"]])
    yield Claim(
        "The lattice turns wise at γ = 0.8",
        f"γ_c rounds to 0.8 {where}",
        f"γ_c = {_listed(lattice)}",
        (np.abs(lattice - 0.8) < 0.05).all(),
    )
    yield Claim(
        "The lattice's threshold does not depend on T",
        "Those four lie within 0.01",
        f"They span {np.ptp(lattice):.3f}",
        np.ptp(lattice) < 0.01,
    )
    for temperature, printed in ((0.1, 0.55), (3.0, 0.62)):
        glasses = [extents[name][temperatures.index(temperature)] for name in GLASSES]
        low, *quartiles, high = np.quantile(glasses, [0.05, 0.25, 0.5, 0.75, 0.95])
        yield Claim(
            f"The spin glass turns wise near γ = {printed} at T = {temperature:g}",
            f"It lies in the central 90% of {len(glasses)} glasses",
            f"That is {low:.3f} to {high:.3f}, with quartiles {_listed(quartiles)}",
            low <= printed <= high,
        )


def _ordering(record: Record) -> Iterator[Claim]:
    means = [np.mean(record["values"][label]) for label in ("Lattice", "Chain", "Curie-Weiss")]
    yield Claim(
        "⟨V*⟩: lattice > chain > Curie-Weiss",
        "The three are in that order",
        _listed(means),
        means[0] > means[1] > means[2],
    )
    glasses = np.array(list(record["glass_means"].values()))
    above = int((glasses > means[0]).sum())
    low, high = stats.binomtest(above, len(glasses)).proportion_ci()  # Clopper and Pearson's
    yield Claim(
        "⟨V*⟩: spin glass > lattice",
        "It is so for most glasses",
        f"For {above} of {len(glasses)} (95% interval {low:.0%} to {high:.0%})",
        2 * above > len(glasses),
    )


def _dependence(record: Record) -> Claim:
    tables = [np.array(diagram["mean_values"]) for diagram in record["diagrams"].values()]
    ratio = max(np.ptp(table, axis=0).max() / np.ptp(table, axis=1).min() for table in tables)
    return Claim(
        "⟨V*⟩ depends little on T and strongly on γ",
        "In each map of figure 2, the widest range over T is under half the narrowest over γ",
        f"The ratio is at most {ratio:.2f}",
        ratio < 0.5,
    )


def _forests(record: Record) -> Iterator[Claim]:
    forests = {
        (panel["label"], panel["gamma"]): restore(analysis.Forest, panel["forest"])
        for panel in record["panels"]
    }
    many, few = (len(forests["Lattice", gamma].roots) for gamma in (LOW_GAMMA, GAMMA))
    yield Claim(
        "At low γ the lattice gains two absorbing states",
        f"Two more at γ = {LOW_GAMMA} than at {GAMMA}",
        f"{many} against {few}",
        many - few == 2,
    )
    # From the solver's actions, since a Forest could not have been built around a cycle.
    targets = [intended_moves(game(*key), policy=None, observation=None)[0] for key in forests]
    on_cycles = sum(map(_states_on_cycles, targets))
    yield Claim(
        "The policy is a forest, so P has an eigenvalue 1 for each root and otherwise 0",
        "No cycle in the four policies of figure 4",
        f"{on_cycles} states lie on cycles",
        on_cycles == 0,
    )
    ratios = [forest.expected_steps.mean() / forest.depths.mean() for forest in forests.values()]
    yield Claim(
        "A tree's depth estimates the steps needed",
        "Mean steps are under twice the mean depth in figure 4",
        f"The ratios are {_listed(ratios, '.2f')}",
        max(ratios) < 2,
    )
    rows = [int((ahead[ahead] != ahead).sum()) for ahead in targets]
    yield Claim(
        "P² = P",
        "No row differs in figure 4",
        f"{min(rows):,} to {max(rows):,} of {len(targets[0]):,} rows differ",
        not any(rows),
    )


def _states_on_cycles(targets: Ints) -> int:
    size = len(targets)
    graph = sparse.csr_array((np.ones(size), (np.arange(size), targets)), shape=(size, size))
    sizes = np.bincount(connected_components(graph, connection="strong")[1])
    return int(sizes[sizes > 1].sum())


def _formulas() -> Iterator[Claim]:
    played = game("Lattice")
    best, gamma = kg.solve(played), played.gamma
    error = np.abs(analysis.closed_form(played) - best.values).max()
    yield Claim(
        "V = (I − γDP)⁻¹ Ũ",
        "It equals the lattice's V*",
        f"The largest difference is {_difference(error)}",
        error < _ROUNDING,
    )

    forest = analysis.policy_forest(played)
    accepted = played.acceptance_probability(forest.changes)
    left = (1 - gamma + gamma * accepted) * best.values
    left -= gamma * accepted * best.values[forest.parents]
    right = -forest.changes / (1 + np.exp(-forest.changes / played.temperature))
    error = np.abs(left - right).max()
    yield Claim(
        "The linear Bellman equation has −Δ / (1 + exp(−Δ/T)) on the right",
        "The lattice's V* satisfies it",
        f"The largest residual is {_difference(error)}",
        error < _ROUNDING,
    )

    changes = np.diff(analysis.energy_curve(played, steps=600).mean)
    printed = np.sum(gamma ** np.arange(1, len(changes) + 1) * changes)
    yield Claim(
        "The return is Σ γᵗ ΔU over t ≥ 1",
        "Its mean is the ⟨V*⟩ of the lattice's Bellman equation",
        f"{printed:.3f} against {best.mean_value:.3f}",
        abs(printed - best.mean_value) < _ROUNDING,
    )

    near, nearer = (kg.solve(game("Lattice", 1 - gap)).mean_value for gap in (1e-3, 1e-6))
    yield Claim(
        "As γ → 1, V* must be regularised by 1 − γ",
        "The lattice's ⟨V*⟩ at least doubles from 1 − γ = 0.001 to 0.000001",
        f"{near:.3f}, then {nearer:.3f}",
        nearer > 2 * near,
    )

    cooler = game("Lattice", temperature=1.0)
    values, sweeps = analysis.value_iteration(cooler)
    error = np.abs(values - kg.solve(cooler).values).max()
    yield Claim(
        "Value iteration has converged once its mean squared step is under 1e-5",
        "It then lies within 0.01 of the lattice's V* at T = 1",
        f"It stops after {sweeps} sweeps, up to {error:.2f} away",
        error < 0.01,
    )


def _conventions() -> Iterator[Claim]:
    flips = kg.solve(kg.Game("single-spin:1,field=0.5")).actions == 0
    yield Claim(
        "A single spin is flipped when sign(s) = −sign(h)",
        "With E = hs and h > 0, only s = −1 is flipped",
        f"It flips s = {_listed(np.array([1, -1])[flips], '+d')}",
        flips.tolist() == [False, True],
    )
    printed = kg.IsingModel(np.triu(np.full((12, 12), 1 / 12), 1))
    grounds = analysis.policy_forest(replace(game("Curie-Weiss"), model=printed)).is_ground.sum()
    yield Claim(
        "Curie-Weiss with J = +1/N is a ferromagnet",
        "It has two ground states",
        f"It has {grounds}",
        grounds == 2,
    )


def _entropy(record: Record) -> Iterator[Claim]:
    played = game("Lattice")
    weights = np.exp(-analysis.policy_forest(played).energies / played.temperature)
    settled = analysis.entropy_production(played, steps=0, start=weights / weights.sum())[0]
    for when, start, rate in (
        ("in equilibrium", "Boltzmann", settled),
        ("throughout play", "uniform", record["entropy_production"]["Lattice"][0]),
    ):
        yield Claim(
            f"Entropy production is zero {when}",
            f"Under random play on the lattice, from the {start} distribution",
            f"It is {_difference(rate)} nats a step",
            rate < _ROUNDING,
        )
