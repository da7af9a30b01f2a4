"""Brute force that shares no code with the package, and other libraries' files as bytes."""

import io
import itertools

import networkx as nx
import pytest


def states(n_spins):
    return list(itertools.product((1, -1), repeat=n_spins))


def assert_energies(model, expected, labels):
    """`expected` takes `{label: ±1}` and gives the energy that the model must have there."""
    assert sorted(model.labels, key=repr) == sorted(labels, key=repr)
    every = states(model.n_spins)
    wanted = [expected(dict(zip(model.labels, state, strict=True))) for state in every]
    assert model.energy(every).tolist() == pytest.approx(wanted, rel=1e-12, abs=1e-9)


def best(problem):
    """The best objective in the file's own terms."""
    values = problem.objective(states(problem.model.n_spins))
    return max(values) if problem.maximize else min(values)


def saved(save, *args, **kwargs):
    """The bytes that `save(stream, ...)` writes."""
    stream = io.BytesIO()
    save(stream, *args, **kwargs)
    return stream.getvalue()


def bits(spins):
    return {label: (spin + 1) // 2 for label, spin in spins.items()}


def dimod_bytes(model, **options):
    with model.to_file(**options) as file:
        return file.read()


def dimod_energy(bqm):
    """dimod's own energy, as a function of `{label: ±1}`."""
    return lambda spins: bqm.energy(bits(spins) if bqm.vartype.name == "BINARY" else spins)


def minus_cut(graph):
    """Minus networkx's own cut, as a function of `{label: ±1}`."""
    return lambda spins: -nx.cut_size(graph, [u for u in graph if spins[u] > 0], weight="weight")
