"""The releases of Python and the libraries that a result can depend on."""

import os
import platform
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import Distribution, distributions

import kobold_gym as kg

from ..plan.modules import distributions_of

Versions = dict[str, str]
_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "torch", "stable-baselines3", "sb3-contrib")


def versions() -> Versions:
    """The releases that are part of a job's key, and that a cluster's workers must share."""
    found = {"kobold-gym": kg.__version__, "python": platform.python_version()}
    libraries = installed(_LIBRARIES, sys.path)
    return found | {name: version for name, version in libraries.items() if version}


def installed(names: Iterable[str], search: Sequence[str]) -> Versions:
    """The release of each of these distributions, or an empty string for one that is missing."""
    return {name: _installed(name, tuple(search)) for name in names}


def forget_installed() -> None:
    """Look afresh from now on. A notebook may upgrade a library between two leaderboards."""
    _installed.cache_clear()


@cache
def _installed(name: str, search: tuple[str, ...]) -> str:
    first = next(iter(distributions(name=name, path=list(search))), None)
    return "" if first is None else _field(first, "Version")


def imported_versions(search: Sequence[str], started: float) -> Versions:
    """The release of every distribution that this process has imported. `started` is a time."""
    # Each editable install has a finder that every process loads, and whose name starts so.
    packages = {name for name in list(sys.modules) if "." not in name and name[:2] != "__"}
    found = installed(_names(packages, search), search)
    replaced = set()
    for name in packages:
        with suppress(OSError, KeyError, TypeError):  # it has no file
            if os.path.getmtime(vars(sys.modules[name])["__file__"]) > started:
                replaced.add(name)
    # The run may have loaded the release that was there before.
    return found | dict.fromkeys(_names(replaced, search), "replaced during the run")


def _names(packages: set[str], search: Sequence[str]) -> list[str]:
    found = distributions_of(packages, search) if packages else ()
    names = {_field(distribution, "Name") for distribution in found} - {""}
    return sorted(re.sub(r"[-_.]+", "-", name).lower() for name in names)


def _field(distribution: Distribution, name: str) -> str:
    """One line of the metadata. To parse it all, with its README, takes far longer."""
    text = distribution.read_text("METADATA") or distribution.read_text("PKG-INFO") or ""
    found = re.search(rf"(?m)^{name}: *(\S+)", text)
    return found[1] if found else ""


def conflicts(workers: Versions, wanted: Versions) -> list[str]:
    """The releases that both sides have and that differ, in words.

    Python's patch number and a build tag such as `+cpu` may differ.
    """
    return [
        f"{name} {workers[name]} instead of {version}"
        for name, version in wanted.items()
        if name in workers and _release(name, workers[name]) != _release(name, version)
    ]


def combined(used: Iterable[Versions]) -> Versions:
    """Every release that some run used, with commas between those of one library."""
    found: dict[str, set[str]] = {}
    for releases in used:
        for name, version in releases.items():
            found.setdefault(name, set()).add(version)
    return {name: ", ".join(sorted(releases)) for name, releases in found.items()}


def _release(name: str, version: str) -> str:
    return version.rpartition(".")[0] if name == "python" else version.partition("+")[0]
