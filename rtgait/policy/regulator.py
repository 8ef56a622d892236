"""Choosing a channel's next level: by the learner, or from what a user's rule has answered."""

import math

from rtgait.messages.events import RuleAnswered, StrideMeasured
from rtgait.messages.fault import Fault
from rtgait.policy.channel import Feedback
from rtgait.policy.learner import LARGEST_STEP, Learner
from rtgait.policy.stride_meter import SENSOR_FAILED

_BLIND_STRIDES = 3
"""One stride with no outcome can be a loose cable that was touched. This many in a row is a sensor that has failed."""


class Regulator:
    """One feedback table on one channel. The policy clamps its choice again, and so does the gate."""

    def __init__(self, channel: str, feedback: Feedback) -> None:
        self._channel, self._feedback = channel, feedback
        self._learner: Learner | None = None
        self._awaited_stride: int | None = None
        self._rule_error: str | None = None
        self._blind_strides = 0
        self._out_of_reach: Fault | None = None
        self.outcome: float | None = None
        """Of the newest stride that counted."""

    def after_stride(self, stride: StrideMeasured, level_range: tuple[float, float]) -> float | None:
        """The next level, or None if it stays as it is for now."""
        self._awaited_stride = None
        if stride.left_out or stride.outcome is None:
            self._blind_strides += stride.left_out == SENSOR_FAILED
            return None
        self._blind_strides, self.outcome = 0, stride.outcome
        if self._feedback.target is None:
            self._awaited_stride = stride.stride
            return None
        self._learner = self._learner or Learner(self._feedback.target, stride.level, *level_range)
        self._learner.set_range(*level_range)
        level = self._learner.learn(stride.level, stride.outcome)
        if not self._learner.out_of_reach:
            self._out_of_reach = None
        elif not self._out_of_reach:  # Words that changed with each real stride would give a hidden sham away.
            self._out_of_reach = self._reach_alarm(at_ceiling=level >= level_range[1])
        return level

    def _reach_alarm(self, at_ceiling: bool) -> Fault:
        feedback = self._feedback
        limit, remedy = "lowest level", f'raise the target, or write "-{feedback.signal}" if stimulation lowers it'
        if at_ceiling:
            limit, remedy = "ceiling", "let the muscle rest, check the electrodes, or lower the target"
        cause = f"the target of {feedback.target:g} cannot be reached, as its {limit} gave {self.outcome:.3g}"
        return Fault("target_out_of_reach", f"channel {self._channel!r}: {cause}; {remedy}")

    def after_answer(self, answer: RuleAnswered, level: float, level_range: tuple[float, float]) -> float | None:
        """An answer counts only until the next stride ends. Without one, the level goes back towards its start."""
        self._rule_error = answer.error
        if answer.stride == self._awaited_stride:
            self._awaited_stride = None
        elif not answer.error:  # With short strides, a rule that hangs is only ever found out a stride later.
            return None
        asked = answer.level if answer.level is not None and math.isfinite(answer.level) else self._feedback.start
        lowest, highest = level_range
        step = LARGEST_STEP * (highest - lowest)
        return min(max(asked, lowest, level - step), highest, level + step)

    @property
    def alarms(self) -> list[Fault]:
        feedback, where, alarms = self._feedback, f"channel {self._channel!r}", []
        if self._rule_error:
            alarms.append(Fault("rule_failed", f"{where} goes back to its starting level: {self._rule_error}"))
        if self._blind_strides >= _BLIND_STRIDES:
            cause = f"{feedback.signal!r} is lost, or has stopped moving, so the level stays as it is"
            alarms.append(Fault("feedback_blind", f"{where}: {cause}; check that sensor and the electrodes"))
        if self._out_of_reach:
            alarms.append(self._out_of_reach)
        return alarms
