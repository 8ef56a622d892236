"""Is the signal still a signal? A decoder gives an answer for anything, so this is asked apart from it."""

from collections.abc import Sequence

import numpy as np

from rtgait.frames import FRAME_HZ
from rtgait.messages.fault import Fault
from rtgait.signals.recent import LossWatch

QUALITIES = ("unchecked", "ok", "two-level", "flat", "dead", "saturated", "nan")
UNCHECKED, OK, TWO_LEVEL, FLAT, DEAD, SATURATED, NAN = range(len(QUALITIES))
_MESSAGES = {
    FLAT: "holds one value; check its sensor or amplifier, its range and its cable",
    DEAD: "is far quieter than it should be; check its electrode or sensor, and the amplifier's power",
    SATURATED: "is clipped or far too loud; check the reference electrode and the gain",
    NAN: "is not a number; check the source",
}
UNSEEN_FRAMES = FRAME_HZ // 4
"""A decision on samples this old belongs to another phase of the stride."""
SILENT_S = 0.25
"""No walk leaves every muscle, or an IMU, on exactly one value for this long."""


class SignalWatch:
    """What the watches of electrodes and of slow sensors share: the verdicts, and the checks on loss."""

    def __init__(self, channels: Sequence[str]) -> None:
        self._channels = channels
        self._quality = np.full(len(channels), UNCHECKED, dtype=np.int64)
        self._loss = LossWatch()
        self._unseen_frames = 0
        self._suspect: Fault | None = None

    @property
    def qualities(self) -> dict[str, str]:
        return {name: QUALITIES[code] for name, code in zip(self._channels, self._quality.tolist())}

    @property
    def alarms(self) -> list[Fault]:
        """What looks wrong, but not surely enough to stop a subject who is walking."""
        return [alarm for alarm in (self._suspect, self._loss.alarm) if alarm]

    @property
    def silent(self) -> bool:
        """Whether the signal has held still for longer than it can in walking. In standing that may be right."""
        raise NotImplementedError

    def check(self, samples: np.ndarray, hidden: np.ndarray, missing: np.ndarray | None) -> Fault | None:
        """Call it for every frame. `hidden` are the samples that were blanked or lost, and `missing` the lost ones."""
        bad_channel = self._check_channels(samples, hidden)
        frequent_loss = self._loss.check(0.0 if missing is None else float(missing.mean()))
        unseen = len(hidden) > 0 and hidden[-1] and hidden.all()  # The last sample mostly settles it, and cheaply.
        self._unseen_frames = self._unseen_frames + 1 if unseen else 0
        if self._unseen_frames >= UNSEEN_FRAMES:
            self._quality[:] = UNCHECKED
            return Fault("signal_lost", "every sample of 250 ms was lost or blanked; check the link and the blanking")
        return bad_channel or frequent_loss

    def _check_channels(self, samples: np.ndarray, hidden: np.ndarray) -> Fault | None:
        """Set `_quality` and `_suspect`, and return what is surely wrong."""
        raise NotImplementedError

    def _trouble(self, channel: int, quality: int) -> Fault:
        return Fault(f"signal_{QUALITIES[quality]}", f"channel {self._channels[channel]!r} {_MESSAGES[quality]}")
