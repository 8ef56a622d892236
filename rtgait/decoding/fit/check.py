"""Is this the signal that the model was trained on? A decoder answers for any signal, so this is asked apart."""

from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from rtgait.decoding.engine.program import FLAG_TYPE, SAMPLE_TYPE, is_frame
from rtgait.decoding.fit import misfits
from rtgait.decoding.fit.meter import BLOCK_HZ, MEMORY_BLOCKS, Meter
from rtgait.decoding.model import Model, blanks_of
from rtgait.errors import require
from rtgait.frames import frame_start
from rtgait.recordings.recording import Recording

_JUDGE_EVERY = BLOCK_HZ // 4
_FIRST_VERDICT_S = 0.95
"""A live run holds its output until the first verdict, so that comes within a second, on clearer proof."""
_FIRST_VERDICT_BLOCKS = 3
"""Long blanks leave few blocks in that second. Fewer than this come only from a signal that is mostly lost."""
_FIRST_SWAP_BLOCKS = 15
"""Among fewer blocks, channels correlate by chance."""
_USUAL_BLOCKS = 2 * BLOCK_HZ
"""No judgement on the usual proof rests on less than 2 s."""
_FEWEST_BLOCKS = BLOCK_HZ
"""Except that of a file which is no longer."""
_AGREEING = 4
"""The verdict changes only when this many judgements in a row, which take a second, speak against it."""


class Fit(StrEnum):
    NOT_CHECKED = "not checked"
    CHECKING = "still checking"
    FITS = "fits"
    UNFIT = "unfit"


class Cause(NamedTuple):
    channel: str
    cause: str
    """One of "gain", "hum", "noise" and "swapped"."""
    message: str
    """One sentence, which names the channel and says what to do."""


class Verdict(NamedTuple):
    state: Fit
    causes: tuple[Cause, ...] = ()
    """Empty unless the signal is unfit."""
    order_checked: bool = False
    """Whether the leads' order has been checked too. That needs 2 to 16 channels, and the subject must walk."""


class FitCheck:
    """Compares the last few seconds of a signal with what the model stored of its own. It needs no labels.

    `verdict` stays the same object until something in it changes.
    """

    def __init__(self, model: Model, *, live: bool = True) -> None:
        """Only a `live` check gives a verdict on its first second."""
        self._live = live
        self._model, self._width = model, len(model.channels)
        self._signature = model.signature and model.signature.checked(self._width)
        self._joined = False
        self.reset()

    def reset(self) -> None:
        """Forget every sample so far."""
        signature = self._signature
        self.verdict = Verdict(Fit.CHECKING if signature else Fit.NOT_CHECKED)
        if signature is None:
            return
        self._meter = Meter(self._model.timing, self._width, self._model.stages[0], signature.lag)
        if self._joined:
            self._meter.join()
        self._gains, self._found = np.zeros(self._width), np.zeros(self._width, dtype=np.int64)
        self._pattern = signature.pattern
        self._orders = np.zeros((2, self._pattern.shape[1]), dtype=np.int64)
        self._swapped = self._order_checked = self._last_unfit = False
        self._samples = self._streak = 0
        self._order_from_block = _USUAL_BLOCKS

    @property
    def first_verdict_pending(self) -> bool:
        """Whether the checks that need no walking have yet to speak."""
        return self._signature is not None and self.verdict.state == Fit.CHECKING

    def warm(self) -> None:
        """Load or compile every kernel, so that no live frame does."""
        if self._signature:
            self._joined = True
            self.reset()
            samples = np.random.default_rng(0).normal(size=(self._model.timing.window, self._width))
            while not self._meter.blocks:
                self.update(samples.astype(np.float32), np.zeros(len(samples), dtype=np.bool_))
            self._judge_levels(misfits.USUAL_PROOF)
            self._find_swap(misfits.USUAL_PROOF)
        self.reset()

    def update(self, samples: np.ndarray, blanked: np.ndarray) -> None:
        """Take one frame: float32 rows in the model's order of channels, and the samples that may not be seen."""
        if self._signature is None:
            return
        if not is_frame(samples, blanked, self._width):
            samples, blanked = samples.astype(SAMPLE_TYPE), blanked.astype(FLAG_TYPE)
            fits = blanked.ndim == 1 and samples.shape == (len(blanked), self._width)
            require(fits, f"samples have the shape {samples.shape}; pass ({blanked.size}, {self._width})")
        meter = self._meter
        ended_a_block = meter.update(samples, blanked)
        self._samples += len(samples)
        if self._first_verdict_due():
            self._judge(misfits.FIRST_SECOND_PROOF, agreeing=1)
        elif ended_a_block and meter.blocks >= _USUAL_BLOCKS and meter.blocks % _JUDGE_EVERY == 0:
            self._judge(misfits.USUAL_PROOF, _AGREEING)

    def doubt_order(self) -> None:
        """The newest samples hold something that is not the subject's own activity.

        Two channels have only three correlations, so that could pass for a swap until it has left the meter's memory.
        """
        if self._signature and self._width == 2:
            self._order_from_block = self._meter.blocks + MEMORY_BLOCKS

    def conclude(self) -> None:
        """At the end of a recording: if it was too short for a verdict, judge what there is."""
        if self.verdict.state == Fit.CHECKING and self._meter.blocks >= _FEWEST_BLOCKS:
            self._judge(misfits.USUAL_PROOF, agreeing=1)

    def _first_verdict_due(self) -> bool:
        if self.verdict.state != Fit.CHECKING or not self._live:
            return False
        long_enough = self._samples >= _FIRST_VERDICT_S * self._model.timing.rate_hz
        return long_enough and self._meter.blocks >= _FIRST_VERDICT_BLOCKS

    def _judge_levels(self, proof: misfits.Proof) -> bool:
        """Sets each channel's cause and gain. True if the subject seems to walk."""
        signature, margin = self._signature, proof.size_margin
        assert signature
        limits = np.array([signature.noisy + proof.noise_margin, signature.humming + margin])
        gains = signature.least_gain - margin, signature.most_gain + margin, signature.lone_gain + margin
        return misfits.judge_levels(
            self._meter.ranges, signature.quiet, signature.loud, limits, *gains, self._gains, self._found
        )

    def _find_swap(self, proof: misfits.Proof) -> bool:
        pattern = self._meter.pattern()
        return misfits.find_swap(pattern, self._pattern, self._orders, proof.swap_leaves, proof.swap_gains)

    def _judge(self, proof: misfits.Proof, agreeing: int) -> None:
        can_compare = self._judge_levels(proof) and self._orders.shape[1] > 1
        if can_compare and self._meter.blocks >= self._order_from_block:
            swapped = self._find_swap(proof)
            self._order_checked = True
        elif can_compare and proof == misfits.FIRST_SECOND_PROOF and self._meter.blocks >= _FIRST_SWAP_BLOCKS:
            swapped = self._order_checked = self._find_swap(proof)  # One second can show a swap, but not rule one out.
        else:
            # Standing says nothing of the order, so a swap that was found stays found until the subject walks again.
            swapped = self._swapped and self.verdict.state == Fit.UNFIT
        self._swapped = swapped
        unfit = swapped or bool(self._found.any())
        self._streak = self._streak + 1 if unfit == self._last_unfit else 1
        self._last_unfit = unfit
        if self._streak < agreeing:
            return
        state, causes = (Fit.UNFIT, self._causes()) if unfit else (Fit.FITS, ())
        old = self.verdict
        same_causes = [each[:2] for each in causes] == [each[:2] for each in old.causes]
        if not (same_causes and (state, self._order_checked) == (old.state, old.order_checked)):
            self.verdict = Verdict(state, causes, self._order_checked)

    def _causes(self) -> tuple[Cause, ...]:
        names = self._model.channels
        if self._swapped:  # Swapped leads have each other's gain too, so the swap is the whole cause.
            return tuple(
                _swapped(names[source], names[channel])
                for channel, source in enumerate(self._orders[1].tolist())
                if source != channel
            )
        return tuple(
            _misfit(name, found, gain)
            for name, found, gain in zip(names, self._found.tolist(), np.exp(self._gains).tolist())
            if found != misfits.NONE
        )


def _swapped(channel: str, carries: str) -> Cause:
    advice = "put the leads back as in training, and let the subject walk a few steps"
    return Cause(channel, "swapped", f"channel {channel!r} seems to carry the signal of {carries!r}; {advice}")


def _misfit(channel: str, found: int, gain: float) -> Cause:
    adapt = "or recalibrate the model with `rtgait train --adapt`"
    if found == misfits.HUM:
        cause, text = "hum", "has far more mains hum than signal; check the reference electrode and the shielding"
    elif found == misfits.NOISE:
        cause, text = "noise", f"is much noisier than in training; check the electrode's contact, {adapt}"
    else:
        cause, text = (
            "gain",
            f"is about {gain:.2g} times as large as in training; set the amplifier's gain back, {adapt}",
        )
    return Cause(channel, cause, f"channel {channel!r} {text}")


def frames_of(model: Model, recordings: Iterable[Recording]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The whole frames of recordings that follow each other, with their blanks, as a live run would get them."""
    samples, blanked = np.zeros((0, len(model.channels)), SAMPLE_TYPE), np.zeros(0, FLAG_TYPE)
    frame = first = 0
    for recording in recordings:
        model.check_rate(recording.rate_hz, recording.name)
        new = recording.with_channels(model.channels).samples
        blanked = np.concatenate([blanked, blanks_of(recording, model.timing, first + len(samples))])
        samples = np.concatenate([samples, new]) if len(samples) else new
        finite = np.isfinite(samples).all(axis=1) | blanked
        require(finite.all(), f"{recording.name}: holds NaN or infinity; remove those samples")
        while (size := frame_start(frame + 1, model.timing.rate_hz) - first) <= len(samples):
            yield samples[:size], blanked[:size]
            samples, blanked, first, frame = samples[size:], blanked[size:], first + size, frame + 1


class Checked(NamedTuple):
    verdict: Verdict
    seconds: float
    """How much signal it took."""


def check(model: Model, recordings: Iterable[Recording], until: str | None = None) -> Checked:
    """The first verdict of "unfit" on these pieces, or else the last. None rests on the first second alone.

    With `until`, it goes on past any other cause than that one.
    """
    fit, seen = FitCheck(model, live=False), 0
    for samples, blanked in frames_of(model, recordings):
        fit.update(samples, blanked)
        seen += len(samples)
        if fit.verdict.state == Fit.NOT_CHECKED or any(until in (None, each.cause) for each in fit.verdict.causes):
            break
    fit.conclude()
    return Checked(fit.verdict, seen / model.timing.rate_hz)
