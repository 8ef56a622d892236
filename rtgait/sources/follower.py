"""A source that does not pace the loop."""

from firmware_bridge.errors import DeviceError
from rtgait.sources.source import GIVE_UP_S, TOO_LATE_S, Frame, Source, named

_LONGEST_LOOK_S = 0.1
"""A longer time between two takes is the host's pause, or the pacing source's, and is not held against this one."""


class Follower:
    """Hands on a source's own frames as they fall due. It never waits, and raises no DeviceError.

    The caller opens and closes the source, starts every follower before the pacing source, and calls `take` once for
    each pacing frame.
    """

    def __init__(self, name: str, source: Source) -> None:
        self.name, self.source = name, source
        source.pacing = False
        self.trouble: DeviceError | None = None
        """Why no pulse may follow from this source. It clears if the source comes back with its place in time."""
        self.next_number = 0
        """Of the frame that it will hand on next."""
        self._failed = self._ended = False
        self._taken_at_s: float | None = None
        self._patience_s = GIVE_UP_S + source.delay_s
        """How much longer it may go without a frame."""

    @property
    def alarm(self) -> DeviceError | None:
        """What the operator should know, though the frames can still be used."""
        return named(self.source.alarm, self.name)

    def start(self) -> None:
        """It may wait for the device. A failure shows in `trouble`."""
        try:
            self.source.start()
        except DeviceError as error:
            self._fail(error)

    def take(self, now_s: float) -> list[Frame]:
        """The frames that are due by now, oldest first: mostly one, and after a pause all that were held up."""
        if self._failed:
            return []
        frames: list[Frame] = []
        try:
            self._read_into(frames, now_s)
        except DeviceError as error:
            self._fail(error)
        else:
            self._judge(frames, now_s)
        return frames

    def _read_into(self, frames: list[Frame], now_s: float) -> None:
        while not self._ended and self.source.poll(now_s):
            if frame := self.source.read():
                frames.append(frame)
                self.next_number = frame.number + 1
            else:
                self._ended = True

    def _judge(self, frames: list[Frame], now_s: float) -> None:
        looked_s = 0.0 if self._taken_at_s is None else min(now_s - self._taken_at_s, _LONGEST_LOOK_S)
        self._taken_at_s = now_s
        if frames:
            self._patience_s, self.trouble = TOO_LATE_S, named(frames[-1].trouble, self.name)
            return
        was_patient = self._patience_s > 0
        self._patience_s -= looked_s
        if was_patient and self._patience_s <= 0:
            # A recording that ends gets the same patience, for the pacing one may be about to end too.
            self.trouble = named(_ENDED if self._ended else _SILENT, self.name)

    def _fail(self, error: DeviceError) -> None:
        """A source that has failed cannot keep its place in time, so it is not read again."""
        self._failed, self.trouble = True, named(error, self.name)


_SILENT = DeviceError("source_stalled", "it sends no samples; check its link and its power")
_ENDED = DeviceError("source_lost", "its recording has ended; give it a longer one, or set repeat = true")
