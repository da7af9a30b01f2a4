"""Beyond twelve spins: the threshold and the optimal value as the models grow."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import stats

import kobold_gym as kg
from kobold_gym import analysis

from .figures import panels
from .games import greedy_extent
from .records import Record

TEMPERATURE = 3.0
GAMMA = 0.95
TOLERANCE = 0.002
SCAN = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99)
# Glasses for each N. Odd N is left out: only there can a flip be level, which makes another series.
GLASSES = {8: 256, 10: 256, 12: 256, 14: 256, 16: 256, 18: 128, 20: 64, 22: 32}
LATTICES = ("3x3", "3x4", "3x5", "4x4", "3x6", "4x5", "4x6", "5x5")

_PAPER_SIZE = 12

Table = tuple[tuple[str, ...], list[tuple[str, ...]]]


def compute(progress: Callable[[str, float], None]) -> Record:
    """For each size, the crossings, `⟨V*⟩` and ground energy of every instance."""
    glasses = []
    for n, count in GLASSES.items():
        glasses.append([f"spin-glass:{n},seed={seed}" for seed in range(count)])
    series = {"glasses": glasses, "lattices": [[f"lattice:{shape}"] for shape in LATTICES]}
    record: Record = {
        "temperature": TEMPERATURE,
        "gamma": GAMMA,
        "scan": SCAN,
        "tolerance": TOLERANCE,
    }
    for family, sizes in series.items():
        record[family] = [_measure(names, progress) for names in sizes]
    return record


def _measure(names: list[str], progress: Callable[[str, float], None]) -> Record:
    """One size. Each list has an entry for each of `names`, which differ only in their seeds."""
    size = names[0].partition(",")[0]
    crossings, mean_values, ground_energies = [], [], []
    for done, name in enumerate(names):
        progress(size, done / len(names))
        game = kg.Game(name, TEMPERATURE, GAMMA)
        # Solving at γ = 1 is slow, so only a game that is still greedy is taken there.
        found = (
            analysis.threshold(game, SCAN, tolerance=TOLERANCE).crossings
            or analysis.threshold(game, (SCAN[-1], 1.0), tolerance=TOLERANCE).crossings
        )
        best = kg.solve(game)
        crossings.append(np.round(found, 9))
        mean_values.append(round(best.mean_value, 9))
        ground_energies.append(round(best.ground_energy, 9))
    return {
        "model": size,
        "n_spins": game.n_spins,
        "crossings": crossings,
        "mean_values": mean_values,
        "ground_energies": ground_energies,
    }


def _samples(size: Record) -> tuple[list[float], list[float], list[float]]:
    """`γ_c`, `⟨V*⟩/N` and `−E_ground/N` for each instance of one size."""
    n = size["n_spins"]
    return (
        [greedy_extent(crossings) for crossings in size["crossings"]],
        [value / n for value in size["mean_values"]],
        [-energy / n for energy in size["ground_energies"]],
    )


def _mean_interval(sample: ArrayLike) -> tuple[float, float]:
    """The mean, and the half-width of Student's 95% interval around it."""
    values = np.asarray(sample)
    return float(values.mean()), float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def draw(record: Record) -> Figure:
    """`γ_c` and `⟨V*⟩/N` against N. Bars are 95% intervals of the mean over the glasses."""
    figure, (left, right) = panels(1, 2, 3.2)
    sizes = [size["n_spins"] for size in record["glasses"]]
    samples = [_samples(size) for size in record["glasses"]]
    low, high = np.transpose([np.quantile(sample[0], [0.25, 0.75]) for sample in samples])
    left.fill_between(sizes, low, high, fc="C0", alpha=0.15, label="Spin glass: quartiles")
    for which, ax, label, style in (
        (0, left, "Spin glass: mean", {"fmt": "o-"}),
        (1, right, "Spin glass: mean", {"fmt": "o-"}),
        (2, right, r"Spin glass: mean at $\gamma = 1$", {"fmt": "o:", "mfc": "white"}),
    ):
        means, errors = np.transpose([_mean_interval(sample[which]) for sample in samples])
        ax.errorbar(sizes, means, errors, color="C0", ms=3.5, lw=1, capsize=2, label=label, **style)

    sizes = [size["n_spins"] for size in record["lattices"]]
    lattices = np.array([_samples(size) for size in record["lattices"]])[:, :, 0]
    for which, ax in enumerate((left, right)):
        ax.plot(sizes, lattices[:, which], "s", color="C1", ms=4, label="Lattice")
        for size, n, height in zip(record["lattices"], sizes, lattices[:, which], strict=True):
            shift = 0, -9 if n % 2 else 4  # neighbouring sizes would overlap on one side
            ax.annotate(
                _shape(size), (n, height), shift, textcoords="offset points", ha="center", size=6
            )
        ax.set(xlabel="Spins $N$", xticks=range(8, max(sizes) + 1, 2))
        ax.margins(0.06)
    setting = f"$T = {record['temperature']:g}$"
    left.set(ylabel=r"Threshold $\gamma_c$", title=setting)
    right.set(
        ylabel=r"$\langle V^* \rangle / N$", title=rf"{setting}, $\gamma = {record['gamma']}$"
    )
    keys: Record = {}
    for ax in (left, right):
        handles, labels = ax.get_legend_handles_labels()
        keys.update(zip(labels, handles, strict=True))
    labels = sorted(keys)
    figure.legend(
        [keys[x] for x in labels], labels, loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def _shape(size: Record) -> str:
    return str(size["model"]).partition(":")[2].replace("x", "×")


def tables(record: Record) -> tuple[Table, Table]:
    """The header and rows of a table for the glasses, and of one for the lattices."""
    glasses: list[tuple[str, ...]] = []
    for size in record["glasses"]:
        counts = [len(crossings) for crossings in size["crossings"]]
        tallies = size["n_spins"], len(counts), counts.count(0), sum(c > 1 for c in counts)
        means = ("{:.3f} ± {:.3f}".format(*_mean_interval(sample)) for sample in _samples(size))
        glasses.append((*map(str, tallies), *means))
    lattices: list[tuple[str, ...]] = []
    for size in record["lattices"]:
        crossings = ", ".join(
            f"{np.mean(pair):.3f} ± {record['tolerance'] / 2:g}" for pair in size["crossings"][0]
        )
        per_spin = (f"{sample[0]:.3f}" for sample in _samples(size)[1:])
        lattices.append((_shape(size), str(size["n_spins"]), crossings or "never wise", *per_spin))
    metrics = "γ_c", "⟨V*⟩/N", "−E_ground/N"
    return (
        (("N", "Glasses", "Never wise", "Greedy again", *metrics), glasses),
        (("Lattice", "N", *metrics), lattices),
    )


def conclusion(record: Record) -> str:
    """Whether the glasses' greedy phase shrinks between the paper's size and the largest."""
    *smaller, largest = record["glasses"]
    base = min(smaller, key=lambda size: abs(size["n_spins"] - _PAPER_SIZE))
    at_base, at_largest = _samples(base)[0], _samples(largest)[0]
    welch = stats.ttest_ind(at_largest, at_base, equal_var=False)
    low, high = welch.confidence_interval()
    if high < 0:
        trend = "shrinks"
    elif low > 0:
        trend = "grows"
    else:
        trend = "shows no clear trend"
    return (
        f"The spin glass's greedy phase {trend}: from N = {base['n_spins']} to "
        f"{largest['n_spins']} at T = {record['temperature']:g}, the mean γ_c changes by "
        f"{np.mean(at_largest) - np.mean(at_base):+.3f} (95% interval {low:+.3f} to {high:+.3f})."
    )
