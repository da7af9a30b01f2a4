"""Each message is true of the learner at hand, and our own errors are not blamed on it."""

import gymnasium as gym
import pytest

import kobold_gym as kg
from kobold_gym.checks.updates.scenario import CheckError

torch = pytest.importorskip("torch")
from learners import actor_critic, discrete_sac, dqn, network, reinforce  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:the check passed, but")


def test_an_actor_that_was_not_read_is_mentioned_and_counted():
    verdict = kg.check_updates(lambda: discrete_sac(delay=6))
    assert "Actor: not read." in verdict.notes
    assert "policy gradient reversed" in verdict.unchecked
    assert kg.check_updates(discrete_sac, require_all=True).status == "inconclusive"


def test_a_target_network_is_not_taken_for_an_actor():
    verdict = kg.check_updates(dqn, require_all=True)
    assert verdict.status == "passed"
    assert verdict.not_applicable["entropy sign"] == "it has no actor"
    assert " of the 18 checks" in str(verdict)


def test_a_learner_with_no_critic_hears_of_none(monkeypatch):
    monkeypatch.setattr("kobold_gym.checks.updates.orders._LAST_READING", 600)
    verdict = kg.check_updates(lambda: reinforce("moving baseline"))
    assert "moving baseline" in verdict.doubts[0].found
    assert "distributional" not in str(verdict)


def test_monte_carlo_returns_are_not_told_to_mask_a_next_value():
    verdict = kg.check_updates(lambda: reinforce("learnt baseline"))
    assert (verdict.settings["reward_scale"], verdict.settings["margin"]) == (1, None)
    (finding,) = verdict.findings
    assert finding.fault == "truncation as termination"
    assert "start the backward sum" in finding.fix
    assert "next value" not in finding.fix


def test_an_error_before_the_first_step_is_not_blamed_on_the_episodes():
    with pytest.raises(ModuleNotFoundError) as caught:
        kg.check_updates(lambda: __import__("no_such_library"))
    assert not hasattr(caught.value, "__notes__")


def test_where_nothing_was_read_the_verdict_says_only_that_why_and_what_to_run():
    verdict = kg.check_updates(lambda: gym.make("Blackjack-v1").reset(), require_all=True)
    assert " ".join(str(verdict).split()) == (
        "Inconclusive: nothing was read. Not settled Found: Its observations, "
        "Tuple(Discrete(32), Discrete(11), Discrete(2)), are not vectors, pictures or Discrete. "
        "Try: To check it by training instead, write a function "
        "`train(probe)` in a new file, and run `kobold check NEW_FILE.py:train`."
    )
    assert len(verdict.unchecked) == 18


def test_the_error_of_a_later_attempt_is_shown_with_what_was_different():
    class Scaled(torch.nn.Sequential):
        def __call__(self, obs):
            return super().__call__(obs / 3)

    def run():
        actor_critic(gym.make("CartPole-v1"), build=lambda _, n: Scaled(network(4, n)))

    first, second = kg.check_updates(run).doubts
    assert "recognised" in first.found
    assert "observations of 48 numbers" in second.found
    assert "RuntimeError: mat1 and mat2" in second.found


@pytest.mark.parametrize(
    "place",
    [
        "capture.episodes.Episodes.step",
        "capture.recorder.Recorder._table",
        "capture.optimisers.OptimiserWatch.before_backward",
        "estimates.reading.find_heads",
    ],
)
def test_our_own_error_is_ours_even_if_the_learner_catches_everything(place, monkeypatch):
    def run():
        try:
            dqn()
        except BaseException as error:
            raise ValueError("training failed") from error

    monkeypatch.setattr(f"kobold_gym.checks.updates.{place}", lambda *_: 1 / 0)
    with pytest.raises(CheckError) as caught:
        kg.check_updates(run)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
