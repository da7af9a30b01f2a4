"""One run of a learner on the stand-in, which is stopped as soon as it has been read."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

import torch

from .. import faults
from .episodes import NONE, Ending, Episodes, Setup
from .evidence import TRAIN_LONGER, USE_CHECK_LEARNER, Evidence, Source
from .old_gym import known_change
from .ratios import ROWS_NEEDED, leave_unread, read_ratios, shift_for
from .reading import Reading, actor_layers_if_noisy, read
from .recorder import Recorder
from .records import has_gradient, rows_of
from .stand_in import UnreadableSpace, standing_in

MOST_STEPS = 200_000
_STEPS_WITHOUT_TORCH = 60_000  # longer than the usual warm-ups, which use no network
_FIRST_READING = 300  # distinct steps that have been learnt from: about 30 of each kind
_LAST_READING = 8000
_MOST_OPTIMISER_STEPS = 6000
_BLIND_OPTIMISER_STEPS = 40  # by then, an output layer has had a gradient if any ever will
_UNRECOGNISED_SHARE = 0.01  # about one row in 25 is the last observation before a time limit
_ROUNDS = 4  # of collecting and updating, one of which ends within an episode if any does


class _Stop(BaseException):
    """Unwinds the learner. Its `except Exception` does not catch this."""


@dataclass(frozen=True)
class Outcome:
    """What an attempt found, and why another setup might find more.

    Attributes:
        is_unrecognised: The networks did not receive the observations as they were shown.
        has_ended_itself: The learner finished before it was stopped.
        actor_layers: If the targets are too noisy for small numbers, the layers of the actor.
    """

    evidence: Evidence
    n_steps: int
    is_unrecognised: bool = False
    has_ended_itself: bool = False
    actor_layers: frozenset[int] | None = None


class Attempt:
    """Runs a learner, and reads its updates whenever enough new ones have been recorded.

    An actor is read in two stages: first its advantage, and then its clipping and entropy.
    """

    def __init__(self, setup: Setup, deadline: float, may_enlarge: bool) -> None:
        self._episodes = Episodes(setup)
        self._recorder = Recorder(self._episodes, self._after_update)
        self._deadline, self._may_enlarge = deadline, may_enlarge
        self._reading: Reading | None = None
        self._actor_layers: frozenset[int] | None = None
        self._is_over = False
        self._n_counted = 0  # records
        self._trained: set[int] = set()
        self._n_shifted_rows = 0
        self._next_reading = _FIRST_READING
        self._clocks: set[int] = set()
        self._has_rollout_end = False
        self._last_step = MOST_STEPS
        self._steps_when_read = self._optimiser_steps_when_read = 0

    def run(self, run: Callable[[], object]) -> Outcome:
        """Call `run`, and raise what it raises."""
        has_ended_itself = False
        with standing_in(self._episodes, self._after_step), self._recorder.recording():
            try:
                with contextlib.suppress(_Stop):
                    _call(run)
                    has_ended_itself = not self._is_over
            except UnreadableSpace as error:
                evidence = Evidence()
                evidence.doubt(f"{error}, which this check cannot read.", USE_CHECK_LEARNER)
                return Outcome(evidence, 0)
            except (Exception, SystemExit) as error:
                # We may have caused it, by stopping the learner or by shifting its policy.
                if not self._is_over and not self._recorder.shifts:
                    _explain(error)
                    raise
        self._count_new_records()
        return Outcome(
            self._conclude(),
            self._episodes.n_steps,
            self._is_unrecognised(),
            has_ended_itself,
            self._actor_layers,
        )

    def _after_step(self) -> None:
        n_steps = self._episodes.n_steps
        if n_steps >= _STEPS_WITHOUT_TORCH and not self._recorder.has_run_a_module:
            self._stop()
        if self._is_over or n_steps >= self._last_step or time.process_time() > self._deadline:
            self._stop()
        if self._recorder.n_unrecognised > 100 + self._recorder.n_recognised:
            self._stop()
        if self._n_counted < len(self._recorder.records):  # it has no torch optimiser
            self._after_update()

    def _after_update(self) -> None:
        self._count_new_records()
        n_optimiser_steps = self._recorder.n_optimiser_steps
        if self._is_over or time.process_time() > self._deadline:
            self._stop()
        if n_optimiser_steps >= _MOST_OPTIMISER_STEPS:
            self._stop()
        if n_optimiser_steps == _BLIND_OPTIMISER_STEPS:
            if not self._trained or self._is_unrecognised():
                self._stop()
            self._stop_if_noisy()
        if self._reading is None:
            if self._is_reading_due():
                self._read_so_far()
        elif self._has_seen_the_rest(self._reading):
            self._stop()

    def _has_seen_the_rest(self, reading: Reading) -> bool:
        """Whether enough has followed the reading to judge the optimiser and the shifted actor."""
        accumulation = self._recorder.accumulation
        needed = 0 if reading.actor is None else ROWS_NEEDED
        if self._episodes.has_own_time_limit and not self._episodes.overruns:
            needed *= 5  # in long episodes, few rows are near an ending
        if self._episodes.n_steps == self._steps_when_read:
            needed *= 4  # more epochs on the same rollout cost little, and pin the clip range
        has_optimiser = self._recorder.n_optimiser_steps > 0
        if has_optimiser and not accumulation.is_checked:
            return self._recorder.n_optimiser_steps > 2 * self._optimiser_steps_when_read + 10
        return self._n_shifted_rows >= needed and not accumulation.is_any_frozen(reading.layers)

    def _is_reading_due(self) -> bool:
        has_waited = self._has_rollout_end or len(self._clocks) >= _ROUNDS
        return has_waited and len(self._trained) >= self._next_reading

    def _stop(self) -> None:
        self._is_over = True
        raise _Stop

    def _stop_if_noisy(self) -> None:
        if self._may_enlarge:
            self._actor_layers = actor_layers_if_noisy(self._recorder.records, self._episodes)
            if self._actor_layers is not None:
                self._stop()

    def _count_new_records(self) -> None:
        episodes = self._episodes
        for record in self._recorder.records[self._n_counted :]:
            ids = record.ids[has_gradient(record.gradients)]
            self._n_shifted_rows += len(record.ids) if record.is_shifted else 0
            self._clocks.add(record.clock)
            for step in set(ids.tolist()) - self._trained - {NONE}:
                self._trained.add(step)
                following = episodes.successors[step]
                if following != NONE and episodes.successors[following] == NONE:
                    self._has_rollout_end |= episodes.endings[following] == Ending.ROLLOUT_END
        self._n_counted = len(self._recorder.records)

    def _is_unrecognised(self) -> bool:
        """Whether so many values are missing that it could look like a missing bootstrap."""
        return self._recorder.n_unrecognised > _UNRECOGNISED_SHARE * self._recorder.n_recognised

    def _read_so_far(self) -> None:
        self._is_over = True  # an error in reading is ours, so it must not pass for the learner's
        if self._is_unrecognised():
            self._stop()
        self._stop_if_noisy()
        reading = read(self._recorder.records, self._episodes)
        self._is_over = False
        evidence = reading.evidence
        # More data helps most when a return has been read, and no fault is certain yet.
        is_promising = evidence.descriptions and not evidence.findings
        enough = _LAST_READING if is_promising else _LAST_READING // 4
        if (evidence.doubts or evidence.wants_more) and len(self._trained) < enough:
            self._next_reading = min(2 * len(self._trained), _LAST_READING)
            self._has_rollout_end, self._clocks = False, set()
            return
        self._reading, self._steps_when_read = reading, self._episodes.n_steps
        self._optimiser_steps_when_read = self._recorder.n_optimiser_steps
        # What remains may never be seen, as when a large ratio makes the learner end its update.
        self._last_step = min(MOST_STEPS, 3 * self._episodes.n_steps + 6 * ROWS_NEEDED)
        if reading.actor is not None:
            self._recorder.shifts[reading.actor.layer] = shift_for(reading.actor)

    def _conclude(self) -> Evidence:
        recorder = self._recorder
        if self._actor_layers is not None or not self._trained or self._is_unrecognised():
            evidence = Evidence()
            evidence.doubt(*self._why_unread())
            return evidence
        reading = self._reading or read(recorder.records, self._episodes)
        evidence, actor = reading.evidence, reading.actor
        if actor is not None:
            shifted = [record for record in recorder.records if record.is_shifted]
            shifted = [record for record in shifted if record.line == actor.line]
            if shifted:
                rows = rows_of(shifted, self._episodes.tables())
                read_ratios(actor, rows, recorder.acting_outputs, evidence)
            else:
                leave_unread("the actor was not seen after its policy had changed", evidence)
        if recorder.accumulation.is_any_frozen(reading.layers):
            evidence.doubt(
                "An output layer got gradients, but its weights never changed.",
                "See that an optimiser holds it, and that `step` follows `backward` with no "
                "`zero_grad` between them.",
            )
        if recorder.accumulation.line is not None:
            evidence.accuse(
                faults.ACCUMULATE,
                Source("optimiser", recorder.accumulation.line),
                "Each optimiser step uses only the gradients since the step before.",
                "An output layer's `.grad` still held the previous update's gradient.",
            )
        elif recorder.accumulation.is_checked:
            evidence.checked.add(faults.ACCUMULATE)
        else:
            evidence.unchecked[faults.ACCUMULATE] = "no torch optimiser was seen to step twice"
        return evidence

    def _why_unread(self) -> tuple[str, str]:
        """What kept every gradient from being read, and what to try."""
        recorder, n_steps = self._recorder, self._episodes.n_steps
        if not n_steps:
            return (
                "It took no step in an environment that this process made from a Gymnasium id. Its "
                "environments may be in subprocesses, or be classes that it builds itself.",
                "Make them with `gymnasium.make` or `make_vec`, and use `DummyVecEnv` in place of "
                f"`SubprocVecEnv`. Or: {USE_CHECK_LEARNER[0].lower()}{USE_CHECK_LEARNER[1:]}",
            )
        if not recorder.has_run_a_module:
            return f"It ran no torch module in {n_steps:,} steps.", USE_CHECK_LEARNER
        if self._actor_layers is not None:
            return "Its targets have a random term that hides their formula.", USE_CHECK_LEARNER
        if self._is_unrecognised():
            return (
                "Its networks do not receive the observations in a form that can be recognised.",
                f"Turn off any change to the observations, and check again. {USE_CHECK_LEARNER}",
            )
        if not recorder.n_optimiser_steps and not recorder.records:
            return f"It made no update in {n_steps:,} steps.", TRAIN_LONGER
        return (
            "No layer that gives one value, or one number for each action, got a gradient. The "
            "critic may be distributional, or the network compiled by TorchScript.",
            USE_CHECK_LEARNER,
        )


def _explain(error: BaseException) -> None:
    if change := known_change(error):
        error.add_note(change)
    error.add_note("This happened in your code, on a stand-in whose episodes last 2 to 6 steps.")


def _call(run: Callable[[], object]) -> None:
    """Call the learner on one thread, with its compiled modules run as they were written."""
    n_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with contextlib.ExitStack() as stack:
            if hasattr(torch.compiler, "set_stance"):  # since torch 2.6
                stack.enter_context(torch.compiler.set_stance("force_eager"))
            run()
    except SystemExit as error:
        if error.code not in (None, 0):
            raise
    finally:
        torch.set_num_threads(n_threads)
