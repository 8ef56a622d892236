"""When in the stride a channel is on. It has no clock and no device: it counts the frames that it is fed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtgait.decoding.model import REJECTED, Model
from rtgait.errors import InputError, listing, require
from rtgait.frames import FRAME_S

LONGEST_LEAD_MS = 500.0
_GRACE_S = 0.25
"""A burst begun for a step that does not come outlasts the time that it was planned for by this much."""
_SLOWEST = 1.5
"""Part of a phase may last this many times as long as it did in training, before the grace begins."""
_STOOD_S = 0.25
"""After standing this long, the next step cannot be foreseen."""


class Point(NamedTuple):
    """A point of the stride."""

    phase: str
    percent: float


class _Part(NamedTuple):
    """The part of one phase in which the channel is on."""

    since: float
    until: float
    longest_s: float


class Schedule:
    """Says once a frame whether one channel is on.

    - `active_in` alone: on while one of these phases is decided.
    - `active_in` with `lead_ms`: also from that long before such a phase is predicted to start.
    - `start` with `stop`: on from one point of the stride to the next time that the other is reached.

    The last two rest on a prediction, so they have safeguards. In the phase that the subject can stand in, a burst
    needs a step before it, never starts during or after standing, ends soon if the step does not come, and is not
    tried again before the next step.
    """

    def __init__(
        self,
        model: Model,
        active_in: Sequence[str] = (),
        *,
        start: Point | None = None,
        stop: Point | None = None,
        lead_ms: float = 0.0,
    ) -> None:
        require((start is None) == (stop is None), "start and stop go together; give both")
        require(
            start is None or not (active_in or lead_ms), "start and stop replace active_in and lead_ms; keep one way"
        )
        require(0 <= lead_ms <= LONGEST_LEAD_MS, f"lead_ms must be 0 to {LONGEST_LEAD_MS:g}, not {lead_ms:g}")
        require(active_in or not lead_ms, "lead_ms needs active_in; name the phase that the burst is to precede")
        self._model, self._lead_s = model, lead_ms / 1000
        self._whole = {self._code_of(phase) for phase in active_in}
        self._leading: set[int] = set()
        self._parts: dict[int, list[_Part]] = {}
        self._rest = REJECTED
        if start is not None or lead_ms:
            self._plan(start, stop)
        self.reset()

    def _code_of(self, phase: str) -> int:
        classes = self._model.classes
        require(phase in classes, f"the model has no phase {phase!r}; choose from {listing(classes)}")
        return classes.index(phase)

    def _plan(self, start: Point | None, stop: Point | None) -> None:
        stride = self._model.require_stride("lead_ms, start or stop")
        self._rest, successors = stride.rest, stride.successors.tolist()
        if start is None or stop is None:
            self._leading = {code for code, after in enumerate(successors) if after in self._whole} - self._whole
            return
        for point in (start, stop):
            require(
                0 <= point.percent <= 100, f"a point of the stride needs a percent of 0 to 100, not {point.percent:g}"
            )
        require(start != stop, "start and stop are the same point; move one of them")
        code, since, last = self._code_of(start.phase), start.percent / 100, self._code_of(stop.phase)
        for _ in range(len(successors) + 1):
            ends = code == last and stop.percent / 100 >= since
            until = stop.percent / 100 if ends else 1.0
            if until > since:
                longest_s = _SLOWEST * (until - since) * float(stride.durations_s[code]) + _GRACE_S
                self._parts.setdefault(code, []).append(_Part(since, until, longest_s))
            if ends:
                require(self._parts, "nothing lies between start and stop; move one of them")
                return
            code, since = successors[code], 0.0
        raise InputError(
            f"in the training walks {stop.phase!r} does not come after {start.phase!r}; choose other points"
        )

    def reset(self) -> None:
        """Forget every frame so far."""
        self._enter(REJECTED)

    def _enter(self, code: int, *, by_a_step: bool = False) -> None:
        self._code, self._walking = code, by_a_step
        self._reached = self._stood_s = self._burst_s = 0.0

    def update(self, code: int, progress: float = math.nan, remaining_s: float = math.nan) -> bool:
        """Take one frame's `code`, `progress` and `remaining_s` from the decoder."""
        if code != self._code:
            self._enter(code, by_a_step=self._code != REJECTED)
        if code in self._whole:
            return True
        if code not in self._leading and code not in self._parts:
            return False
        if not math.isfinite(progress + remaining_s):
            self._stand()
            return False
        # The estimate can slip back a little, and a burst must not flicker with it.
        self._stood_s, self._reached = 0.0, max(self._reached, progress)
        longest_s = self._lead_allows_s(remaining_s) if code in self._leading else self._part_allows_s()
        self._burst_s = self._burst_s + FRAME_S if longest_s else 0.0
        if code != self._rest:
            return longest_s > 0
        return self._walking and 0 < self._burst_s <= longest_s

    def _stand(self) -> None:
        self._stood_s += FRAME_S
        if self._burst_s or self._stood_s >= _STOOD_S:
            self._walking = False

    def _lead_allows_s(self, remaining_s: float) -> float:
        """How long the burst that is due may last, or 0 if none is due."""
        due = self._burst_s > 0 or remaining_s <= self._lead_s + FRAME_S / 2
        return self._lead_s + _GRACE_S if due else 0.0

    def _part_allows_s(self) -> float:
        for part in self._parts[self._code]:
            if part.since <= self._reached and (self._reached < part.until or part.until == 1):
                return part.longest_s
        return 0.0
