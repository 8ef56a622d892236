"""Whether two decoders of one leg see the same steps. One decoder alone cannot tell its leg from the other."""

from collections import deque

from rtgait.frames import FRAME_HZ

SWINGS_COMPARED, MOST_UNMATCHED = 5, 3
"""Good decoders miss a step now and then, and two or three in a turn. Four of five is another leg, or no leg."""
_SLOWEST_STRIDE_FRAMES = 5 * FRAME_HZ
_REMEMBERED_FRAMES = 4 * _SLOWEST_STRIDE_FRAMES
"""Stray swings that lie further apart, as in sitting, do not add up."""
_SHORTEST_SWING_FRAMES = 3
"""A running mouse's swing. Anything shorter is a flicker of the decision."""
_LEAST_OVERLAP = 0.25
"""Of the shorter of two swings. A heel switch calls swing from heel off, so it starts far sooner than EMG does."""


class _Swings:
    """One decoder's last swings, and whether the other decoder saw each."""

    def __init__(self) -> None:
        self.judged: deque[tuple[int, bool]] = deque(maxlen=SWINGS_COMPARED)
        """The frame in which each ended, and whether it was matched."""
        self.frames = self.last_frames = self._shared_frames = 0

    def add(self, frame: int, swinging: bool, other: "_Swings", other_swinging: bool) -> bool:
        """Returns whether a swing has just ended that the other did not see."""
        if swinging:
            self.frames += 1
            self._shared_frames += other_swinging
            return False
        frames, shared_frames, self.frames, self._shared_frames = self.frames, self._shared_frames, 0, 0
        if frames < _SHORTEST_SWING_FRAMES:
            return False
        self.last_frames = frames
        matched = shared_frames > 0 and shared_frames >= _LEAST_OVERLAP * min(frames, other.last_frames or frames)
        self.judged.append((frame, matched))
        return not matched

    def mostly_unmatched(self, frame: int) -> bool:
        return (
            sum(not matched for ended, matched in self.judged if frame - ended <= _REMEMBERED_FRAMES) > MOST_UNMATCHED
        )


class SecondOpinion:
    """Compares the swings of a decoder with those of its backup."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._first, self._backup, self._frame = _Swings(), _Swings(), 0
        self.disagreed = self.both_disagreed = False
        """Whether a swing has just ended that shows them to disagree: by one's swings, and by the swings of both."""

    def add(self, first_swings: bool, backup_swings: bool) -> None:
        self._frame += 1
        first, backup, frame = self._first, self._backup, self._frame
        missed = first.add(frame, first_swings, backup, backup_swings) | backup.add(
            frame, backup_swings, first, first_swings
        )
        self.disagreed = missed and (first.mostly_unmatched(frame) or backup.mostly_unmatched(frame))
        self.both_disagreed = missed and first.mostly_unmatched(frame) and backup.mostly_unmatched(frame)

    @property
    def verdict(self) -> str:
        both = (self._first, self._backup)
        if any(swings.mostly_unmatched(self._frame) for swings in both):
            return "disagrees"
        matched = min(sum(matched for _, matched in swings.judged) for swings in both)
        return "agrees" if matched >= MOST_UNMATCHED else "too few steps yet"


class Stillness:
    """Tells a signal that has stopped from a subject who stands: the other decoder sees steps meanwhile."""

    def __init__(self, steps_needed: int) -> None:
        self._steps_needed = steps_needed
        self.forget()

    def forget(self) -> None:
        self.stopped = False
        self._steps = self._swing_frames = self._frames_since_step = 0

    def add(self, silent: bool, other_swings: bool) -> None:
        self._swing_frames = self._swing_frames + 1 if other_swings else 0
        self._frames_since_step += 1
        if not silent or self._frames_since_step > _SLOWEST_STRIDE_FRAMES:
            self._steps = 0
        if silent and self._swing_frames == _SHORTEST_SWING_FRAMES:
            self._steps, self._frames_since_step = self._steps + 1, 0
        self.stopped = silent and (self.stopped or self._steps >= self._steps_needed)
