"""What has been learnt about a learner so far, from which its verdict is made."""

from dataclasses import dataclass, field, replace

from ..faults import Doubt, Finding, finding

CRITIC, ADVANTAGE, ACTOR = "critic", "advantage", "actor"
SETTINGS = "gamma", "gae_lambda", "n_steps", "reward_scale", "clip_range", "entropy", "margin"


@dataclass(frozen=True)
class Source:
    """The part of the learner that a gradient trains, and the line that called `backward`."""

    part: str
    line: str


@dataclass
class Evidence:
    """Faults, open questions and settings.

    Attributes:
        descriptions: For each part of the learner, its learning rule in words.
        wants_more: Whether further updates would show something that these have not.
    """

    findings: dict[str, Finding] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    checked: set[str] = field(default_factory=set)
    unchecked: dict[str, str] = field(default_factory=dict)
    settings: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(SETTINGS))
    descriptions: dict[str, str] = field(default_factory=dict)
    wants_more: bool = False

    def accuse(self, fault: str, source: Source, expected: str, found: str, **remedy: str) -> None:
        """Name a fault. If it has been named in another part, add this part to that finding.

        `cause=` and `fix=` replace the fault's usual ones.
        """
        self.checked.add(fault)
        earlier = self.findings.get(fault)
        if earlier is None:
            new = finding(fault, expected, found)
            self.findings[fault] = replace(new, where=source.part, line=source.line, **remedy)
        elif source.part not in earlier.where:
            self.findings[fault] = replace(earlier, where=f"{earlier.where} and {source.part}")

    def doubt(self, found: str, advice: str) -> None:
        """Leave a question open."""
        if Doubt(found, advice) not in self.doubts:
            self.doubts.append(Doubt(found, advice))


USE_CHECK_LEARNER = "Use `check_learner`, which trains any learner on probes with known values."
LESS_NOISE = f"Turn off anything that weighs or rescales single steps. {USE_CHECK_LEARNER}"
TRAIN_LONGER = "Let it train for a few thousand steps, with a shorter warm-up if it has one."
