"""What was read of a learner, as sentences and as settings."""

from .estimates.ratios import Clipping, Ratios
from .estimates.reading import ActorKind, Reading
from .estimates.regression import EXACT
from .estimates.returns import WIDEST_SETTING, Return
from .estimates.rows import REWARD
from .estimates.targets import SMALLEST_MARGIN
from .rules.actor import SMALLEST_ENTROPY
from .rules.formulas import number

Settings = dict[str, float | None]

_SETTINGS = "gamma", "gae_lambda", "n_steps", "reward_scale", "clip_range", "entropy", "margin"
_SECOND_REWARD = 0.05  # with a larger weight, even within its margin, a return is not one-step
_ROUND_CLIP_RANGE = 0.05  # of those that fit equally well, people choose a multiple of this
_THREE_DIGITS = 0.002  # a smaller relative margin does not show in the number


def no_settings() -> Settings:
    """The settings of a learner of which nothing was read."""
    return dict.fromkeys(_SETTINGS)


def summarise(reading: Reading) -> tuple[list[str], Settings]:
    """A sentence on each part that the learner has, and its settings."""
    notes, settings = [], no_settings()
    if reading.critics:
        notes.append(f"Critic: {_describe_return(reading.target, settings)}.")
    if reading.actor is not None:
        notes.append(f"Advantage: {_describe_return(reading.advantage, settings)}.")
    if reading.actor_kind != ActorKind.NONE:
        notes.append(f"Actor: {_describe_actor(reading, settings)}.")
    if reading.actor is not None and reading.actor.column is None:
        n_others = len({record.layer for record in reading.heads.policies}) - 1
        if n_others:
            notes.append(f"Other layers of logits: {n_others}, trained too, but not read.")
    if reading.trace.scenario.old_gym:
        notes.append("It was run with the four-value `step` that Gym had before 0.26.")
    if ids := reading.trace.environment.retired_id:
        notes.append(f"The id {ids[0]} is retired, so {ids[1]} took its place.")
    return notes, settings


def _describe_return(found: Return | None, settings: Settings) -> str:
    if found is None:
        return "not read"
    if found.gamma_margin > WIDEST_SETTING:
        return "too noisy for its settings to be read"
    rule, margin = found.rule, found.gamma_margin if found.gamma_margin > SMALLEST_MARGIN else 0.0
    settings["gamma"] = round(rule.gamma, 4)
    if margin:
        settings["margin"] = round(max(margin, settings["margin"] or 0.0), 4)
    text = _describe_form(found, margin, settings)
    if found.has_own_reward:
        text += ", but not of the environment's rewards"
    elif rule.is_critic and found.reward_scale is None:
        text += ", standardised"
    elif rule.is_critic and found.reward_scale is not None:
        settings["reward_scale"] = float(f"{found.reward_scale:.4g}")
        scale = number(found.reward_scale, margin * found.reward_scale)
        if abs(found.reward_scale - 1) > max(margin, EXACT):
            text += f", rewards multiplied by {scale}"
    if not rule.has_critic:
        text += ". With no critic to bootstrap from, a time limit cuts its returns short"
    if rule.replaced and rule.is_critic:
        text += ", and its own reward for an episode's last step"
    return text


def _describe_form(found: Return, margin: float, settings: Settings) -> str:
    usable = [target for target in found.targets if target.kind.ending not in found.rule.replaced]
    longest = max(usable or found.targets, key=lambda target: target.kind.distance)
    distance, gamma = longest.kind.distance, found.rule.gamma
    n_steps = 1 + sum(longest.differs({REWARD + k: 1}) for k in range(1, distance + 1))
    gae_lambda = longest.weights[REWARD + 1] / gamma

    def decays_by(factor: float, count: int) -> bool:
        return not any(longest.differs({REWARD + k: 1}, factor**k) for k in range(count))

    discount = f"γ = {number(gamma, margin)}"
    if n_steps == 1 and longest.weights[REWARD + 1] <= _SECOND_REWARD:
        settings["n_steps"] = 1
        return f"one-step returns with {discount}"
    if found.is_exact and decays_by(gamma, n_steps) and n_steps <= distance:
        settings["n_steps"] = n_steps
        return f"{n_steps}-step returns with {discount}"
    if found.is_exact and decays_by(gamma, distance + 1):
        settings["gae_lambda"] = 1.0
        return f"Monte Carlo returns, or returns of over {distance} steps, with {discount}"
    if decays_by(gamma * gae_lambda, distance + 1):
        settings["gae_lambda"] = round(float(gae_lambda), 4)
        name = "λ-returns" if found.rule.is_critic else "GAE"
        return f"{name} with {discount} and λ = {number(gae_lambda, margin)}"
    return f"a mixture of n-step returns with {discount}"


def _describe_actor(reading: Reading, settings: Settings) -> str:
    if reading.actor_kind == ActorKind.THROUGH_CRITIC:
        return "trained through the critic"
    if reading.actor_kind == ActorKind.NOT_FOUND:
        return "not found"
    if reading.advantage is None:
        return "not read"
    if reading.ratios is None:
        return "its clipping and its entropy were not read"
    words = [*_describe_clipping(reading.ratios, settings)]
    words += _describe_entropy(reading.ratios, settings)
    return ", ".join(words) or "a policy gradient, whose entropy was not read"


def _describe_clipping(ratios: Ratios, settings: Settings) -> list[str]:
    if not ratios.clip_ranges:
        return ["a clipped ratio"] if ratios.clipping == Clipping.OUTWARD else []

    def distance_from_round(size: float) -> float:
        return abs(size / _ROUND_CLIP_RANGE - round(size / _ROUND_CLIP_RANGE))

    settings["clip_range"] = roundest = min(ratios.clip_ranges, key=distance_from_round)
    if len(ratios.clip_ranges) == 1:
        return [f"clip {roundest:g}"]
    return [f"clip {roundest:g} ({min(ratios.clip_ranges):g} to {max(ratios.clip_ranges):g})"]


def _describe_entropy(ratios: Ratios, settings: Settings) -> list[str]:
    entropy, margin = ratios.entropy, ratios.entropy_margin
    if entropy is None:
        return []
    if abs(entropy) <= max(margin, SMALLEST_ENTROPY):
        if margin >= SMALLEST_ENTROPY:
            return []
        settings["entropy"] = 0.0
        return ["entropy 0"]
    if not ratios.has_entropy_scale:
        return ["an entropy bonus" if entropy > 0 else "an entropy penalty"]
    settings["entropy"] = float(f"{entropy:.3g}")
    return [f"entropy {number(entropy, margin if margin > _THREE_DIGITS * abs(entropy) else 0)}"]
