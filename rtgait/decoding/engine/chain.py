"""The one causal path: samples are blanked, then pass each stage whenever a decision is due."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtgait.decoding.engine.program import FLAG_TYPE, SAMPLE_TYPE, Program, is_frame
from rtgait.decoding.engine.stage import Feed, Stage, Step, bind_all, kernel
from rtgait.errors import InputError
from rtgait.frames import Timing

REJECTED = -1


@kernel
def _choose(probabilities: np.ndarray, reject_below: float, code: np.ndarray) -> None:
    best = 0
    for i in range(len(probabilities)):
        if probabilities[i] > probabilities[best] or np.isnan(probabilities[i]):
            best = i
    code[0] = best if probabilities[best] >= reject_below else REJECTED  # NaN is rejected too.


class Chain:
    """Stages with their state. How the samples are cut into chunks never changes a result."""

    def __init__(
        self, timing: Timing, channels: int, stages: Sequence[Stage], classes: int = 0, reject_below: float = 0.0
    ) -> None:
        """With `classes`, the first so many outputs are probabilities, from which `code` is chosen."""
        self._timing, self._channels, self._stages = timing, channels, stages
        self._classes, self._reject_below = classes, float(reject_below)
        self._blanks, self._joined = timing.blanks(), False
        self.reset()

    def reset(self) -> None:
        self.samples_seen = self.decisions = 0
        self.code = REJECTED
        self.wanted = self._timing.due(0)
        """Samples until the next decision."""
        feed, code = Feed.of(self._channels, self._timing.window), np.full(1, REJECTED)
        self.ahead, self._steps = feed.ahead, bind_all(self._stages, feed)
        self.out = self._steps[-1].out if self._steps else feed.values
        if self._classes:
            self._steps.append(Step(_choose, (self.out[: self._classes], self._reject_below, code), code))
        self._program = Program(feed, self._steps, code)
        if self._joined:
            self._program.join()

    def join(self) -> None:
        """From now on, a frame is one compiled call."""
        self._joined = True
        self._program.join()

    def feed(self, samples: np.ndarray, blanked: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Take a row for each sample; yield the last stage's buffer after each decision.

        Without `blanked`, each pulse is taken to open its frame.
        """
        samples = np.ascontiguousarray(samples, dtype=SAMPLE_TYPE)
        blanked = None if blanked is None else np.ascontiguousarray(blanked, dtype=FLAG_TYPE)
        if samples.ndim != 2 or samples.shape[1] != self._channels:
            raise InputError(f"samples have the shape {samples.shape}; pass (samples, {self._channels})")
        if blanked is not None and blanked.shape != samples.shape[:1]:
            raise InputError(f"blanked has the shape {blanked.shape}; pass one flag for each sample")
        start = 0
        while start < len(samples):
            stop = min(len(samples), start + self.wanted)
            place = self.samples_seen % self._timing.rate_hz
            mask = self._blanks[place : place + stop - start] if blanked is None else blanked[start:stop]
            if self._take(samples[start:stop], mask):
                yield self.out
            start = stop

    def advance(self, samples: np.ndarray, blanked: np.ndarray | None) -> None:
        """Like `feed`, where only the newest decision matters."""
        # The usual live frame ends on or before the next decision, and needs no cutting up.
        if is_frame(samples, blanked, self._channels) and len(samples) <= self.wanted:
            self._take(samples, blanked)  # type: ignore[arg-type]
        else:
            for _ in self.feed(samples, blanked):
                pass

    def _take(self, samples: np.ndarray, blanked: np.ndarray) -> bool:
        """Take at most `wanted` samples, which have been checked. True if they ended in a decision."""
        count = len(samples)
        due = count == self.wanted
        self.code = self._program.run(samples, blanked, self.samples_seen, due)
        self.samples_seen += count
        self.decisions += due
        self.wanted = self._timing.due(self.decisions) - self.samples_seen
        return due

    def run(self, samples: np.ndarray, blanked: np.ndarray | None = None, dtype: type = np.float64) -> np.ndarray:
        """The output of every decision in a whole recording, from a fresh state."""
        self.reset()
        rows: np.ndarray = np.empty((len(self._timing.last_samples(len(samples))), *self.out.shape), dtype)
        for index, out in enumerate(self.feed(samples, blanked)):
            rows[index] = out
        return rows
