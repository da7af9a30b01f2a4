"""The outcome of a check, as data and as text."""

import math
import os
import sys
import textwrap
import warnings
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from .faults import PROBED, Doubt, Finding, StateRow

_WIDTH = 88  # of the printed text
_LABEL_WIDTH = 15  # the column of "Usual cause:" and the other labels, with its indent
# Verdicts that were pickled by release 0.3.0 hold no limits of their own.
_LIMITS = (
    "Passing does not prove the code right. The probes look for nine faults, and cover discrete "
    "actions only."
)


@dataclass(frozen=True, repr=False)
class Verdict:
    """What a check found. Print it for the explanation. It is true only if it passed.

    Attributes:
        findings: For each fault, its name as `fault`, and `expected`, `found`, `cause` and `fix`.
            `check_updates` adds `where` it is, and the `line` that called `backward`.
        doubts: For each question left open, what was `found`, and `advice` on what to try.
            A doubt about a critic has `states` too, with each one's value and one-step error.
        deliberate: What was found of the choices that you declared.
        unchecked: The faults that could not be looked for, each with the reason.
        values: The critic's value of each state of the `values` probe. Empty with no critic,
            and for `check_updates`.
        true_values: What those states are worth.
        steps: How many environment steps `train` was asked for, in all.
        seed: The seed that it was given.
        steps_taken: How many steps the learner really took, or None if they could not be counted.
        checked: The faults that were looked for.
        settings: What `check_updates` read: `gamma`, `gae_lambda`, `n_steps`, `reward_scale`,
            `clip_range` and `entropy`, each None if it does not apply or was not read. `margin` is
            None if the returns were read exactly, and otherwise how far γ and λ may be off.
        notes: Sentences on what was read.
        limits: What this check cannot see.
        not_applicable: The faults that a learner of this kind cannot have, each with the reason.
        untested_wrappers: The wrappers whose place `check_updates` took, so that they did not run.
        files_left: What a script made outside its scratch folder, and did not remove.
    """

    findings: tuple[Finding, ...]
    doubts: tuple[Doubt, ...]
    deliberate: tuple[str, ...]
    unchecked: dict[str, str]
    values: tuple[float, ...]
    true_values: tuple[float, ...]
    steps: int
    seed: int
    steps_taken: int | None = None
    checked: tuple[str, ...] = ()
    settings: dict[str, float | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    limits: str = _LIMITS
    not_applicable: dict[str, str] = field(default_factory=dict)
    untested_wrappers: tuple[str, ...] = ()
    files_left: tuple[str, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        checked = tuple(fault for fault in PROBED if fault not in state["unchecked"])
        missing = {"checked": checked, "settings": {}, "not_applicable": {}}  # in older releases
        vars(self).update(missing | state)

    @property
    def status(self) -> str:
        """`passed`, `faulty` or `inconclusive`."""
        if self.findings:
            return "faulty"
        return "inconclusive" if self.doubts else "passed"

    @property
    def faults(self) -> tuple[str, ...]:
        """The names of the faults that were found."""
        return tuple(finding.fault for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        """The verdict as plain values, for JSON. A value that is not finite becomes None."""
        values = [value if math.isfinite(value) else None for value in self.values]
        head = {"format_version": 1, "status": self.status, "faults": self.faults}
        return head | asdict(self) | {"values": values}

    def __bool__(self) -> bool:
        return self.status == "passed"

    def __repr__(self) -> str:
        return f"Verdict(status={self.status!r}, faults={self.faults!r})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        is_unread = not self.checked and not self.findings
        parts = ["Inconclusive: nothing was read." if is_unread else _fill(self._headline())]
        if self.notes:
            parts.append("\n".join(map(_fill, self.notes)))
        for finding in self.findings:
            rows = {
                "Expected": finding.expected,
                "Found": finding.found,
                "Usual cause": finding.cause,
                "Usual fix": finding.fix,
            }
            title = f"{finding.fault}, in the {finding.where}" if finding.where else finding.fault
            parts.append(_block(title, rows))
            if finding.line:  # code is not wrapped
                parts[-1] += "\n" + "  Backward:".ljust(_LABEL_WIDTH) + finding.line
        for doubt in self.doubts:
            rows = {"Found": doubt.found, "Try": doubt.advice}
            names = [name for name, why in self.unchecked.items() if sentence(why) == doubt.found]
            if names and not is_unread:
                rows["Not checked"] = f"{', '.join(names)}."
            parts.append(_block("not settled", rows))
            if doubt.states:
                parts.append(_table(doubt.states))
        if not is_unread:
            parts += map(_fill, self._remarks())
        if self.files_left:
            heading = "The script made these outside its scratch folder, and they are still there:"
            parts.append("\n  ".join([heading, *self.files_left]))
        return "\n\n".join(parts)

    def _headline(self) -> str:
        if self.findings:
            return f"Faulty: {_listed(self.faults)}."
        if self.doubts:
            return "Inconclusive: no fault is certain, but the learner did not pass."
        declared = {text.partition(".")[0] for text in self.deliberate} & set(self.checked)
        others = {
            "declared": len(declared),
            "not checked": len(self.unchecked),
            "not applicable": len(self.not_applicable),
        }
        n_passed = len(self.checked) - len(declared)
        counts = ", ".join(f"{count} {name}" for name, count in others.items() if count)
        headline = f"Passed {n_passed} of the {n_passed + sum(others.values())} checks"
        return f"{headline} ({counts})." if counts else f"{headline}."

    def _remarks(self) -> list[str]:
        remarks = [f"Declared as deliberate: {found}" for found in self.deliberate]
        in_doubts = {doubt.found for doubt in self.doubts}
        for reason, names in _by_reason(self.unchecked).items():
            if sentence(reason) not in in_doubts:
                remarks.append(f"Not checked, because {reason}: {names}.")
        if not self.findings:
            for reason, names in _by_reason(self.not_applicable).items():
                remarks.append(f"Not applicable, because {reason}: {names}.")
        if self.untested_wrappers:
            remarks.append(
                "Not tested, because the made-up episodes took the place of these wrappers: "
                f"{', '.join(self.untested_wrappers)}."
            )
        return [*remarks, self.limits]


def sentence(clause: str) -> str:
    """A reason as a sentence of its own."""
    return f"{clause[:1].upper()}{clause[1:]}."


def with_unchecked_as_doubts(verdict: Verdict) -> Verdict:
    """The verdict under `require_all`, where a fault that was not looked for is a doubt.

    A faulty verdict gains no doubt, because its fault is often why the others were not looked for.
    """
    if verdict.findings or not verdict.unchecked or not verdict.checked:
        return verdict
    doubt = Doubt(
        f"Every check was required, but {len(verdict.unchecked)} could not be made.",
        "The reason follows 'Not checked' below. If your learner is meant to be like that, leave "
        "out `require_all=True` or `--require-all`.",
    )
    return replace(verdict, doubts=(*verdict.doubts, doubt))


def warn_of_unchecked(verdict: Verdict) -> None:
    """Warn the caller of a check that passed without looking for every fault."""
    if verdict and verdict.unchecked:
        n_checks = len(verdict.checked) + len(verdict.unchecked) + len(verdict.not_applicable)
        reasons = "; ".join(dict.fromkeys(verdict.unchecked.values()))
        warnings.warn(
            f"the check passed, but {len(verdict.unchecked)} of its {n_checks} faults were not "
            f"looked for, because {reasons}. To make that inconclusive, pass require_all=True, or "
            "--require-all",
            stacklevel=3,
        )


def show_in_pytest(verdict: Verdict) -> None:
    """pytest cuts an assertion's values short, but shows what a failed test has printed."""
    if not verdict and "_pytest" in sys.modules and "PYTEST_CURRENT_TEST" in os.environ:
        print(verdict)


def _fill(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def _by_reason(reasons: dict[str, str]) -> dict[str, str]:
    """For each reason, the names of its faults."""
    names: dict[str, list[str]] = {}
    for fault, reason in reasons.items():
        names.setdefault(reason, []).append(fault)
    return {reason: ", ".join(faults) for reason, faults in names.items()}


def _listed(names: tuple[str, ...]) -> str:
    if len(names) <= 2:
        return " and ".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _table(rows: tuple[StateRow, ...]) -> str:
    lines = ["  State    Learnt      True  One-step error  The state is"]
    for row in rows:
        numbers = f"{row.value:z9.2f} {row.true_value:z9.2f} {row.td_error:z15.2f}"
        lines.append(f"  {row.state:5} {numbers}  {row.description}")
    lines.append("  The one-step error is r + γ V(next state) − V(state), with the learnt V.")
    return "\n".join(lines)


def _block(title: str, rows: dict[str, str]) -> str:
    lines = [title.capitalize()]
    for label, text in rows.items():
        first, others = f"  {label}:".ljust(_LABEL_WIDTH), " " * _LABEL_WIDTH
        prose, gap, code = text.partition("\n\n")
        prose = textwrap.fill(prose, _WIDTH, initial_indent=first, subsequent_indent=others)
        lines.append(prose + gap + code)
    return "\n".join(lines)
