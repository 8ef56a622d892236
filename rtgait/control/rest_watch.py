"""A forced rest is expected while the subject stands. During walking it takes their support away, and is an alarm."""

from rtgait.messages.fault import Fault
from rtgait.recordings.strides import LONGEST_STRIDE_S, StrideCounter

_STILL_WALKING = 1.25
"""Until a stride has lasted this many times the usual, the next step is taken to be on its way."""
_WAS_WALKING = 2.0
"""A stride that ends within this many times the usual was a slow one, and no pause."""


class RestWatch:
    """Watches one channel."""

    def __init__(self, channel: str) -> None:
        self._alarm = Fault(
            "forced_rest",
            f"channel {channel!r} was switched off during walking, by max_on_s or max_duty_percent; "
            "check the decoded phase, and raise that limit if this subject's steps need it",
        )
        self.alarm: Fault | None = None
        self._rested_in_stride = self._was_cut = False

    def check(self, cut: bool, strides: StrideCounter) -> None:
        """Call it for every frame. `cut` says that a rest kept a burst from the subject."""
        if not (cut or self._was_cut or self._rested_in_stride or self.alarm):
            return
        usual_s, walking = strides.usual_s, False
        if cut and not self._was_cut:
            in_the_air = strides.in_contact is False  # Nobody stands in swing.
            walking = in_the_air or (usual_s is not None and strides.seconds <= _STILL_WALKING * usual_s)
        if strides.began:
            longest_s = LONGEST_STRIDE_S if usual_s is None else _WAS_WALKING * usual_s
            walking |= self._rested_in_stride and strides.contacts > 1 and strides.last_s <= longest_s
            self._rested_in_stride = False
        self._rested_in_stride |= cut
        self._was_cut = cut
        self.alarm = self._alarm if walking or (cut and self.alarm) else None
