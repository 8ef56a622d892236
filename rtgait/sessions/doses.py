"""What a piece's pulses come to in each frame."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtgait.frames import FRAME_HZ
from rtgait.messages.pulses import Fate
from rtgait.sessions.piece import Piece, seconds_at

DELIVERED = (Fate.SENT,)
PRETENDED = (Fate.SHAM, Fate.NO_STIMULATOR)
"""These would have been delivered."""
_BEFORE_PULSE_S, _AFTER_PULSE_S = 0.002, 0.005
"""An artefact's usual length, with room for the host's jitter."""
_LATEST_SAMPLE_S = 1.0
"""No working source is further behind the first."""


class Doses(NamedTuple):
    """A row for each frame of a piece's span, and a column for each output. A pulse is in the frame that planned it."""

    pulses: np.ndarray
    largest_ua: np.ndarray
    widest_us: np.ndarray
    charge_nc: np.ndarray


def with_fate(pulses: np.ndarray, fates: tuple[Fate, ...] = DELIVERED) -> np.ndarray:
    return pulses[np.isin(pulses["fate"], fates)]


def charge_nc(pulses: np.ndarray) -> np.ndarray:
    """Of each one's first phase."""
    return pulses["allowed_ua"] * pulses["allowed_us"] / 1000


def doses(piece: Piece, fates: tuple[Fate, ...] = DELIVERED) -> Doses:
    pulses = with_fate(piece.pulses, fates)
    places = pulses["frame"] - piece.span.start, pulses["channel"]
    found = Doses(*np.zeros((len(Doses._fields), len(piece.span), len(piece.about["stimulated"]))))
    np.add.at(found.pulses, places, 1)
    np.maximum.at(found.largest_ua, places, pulses["allowed_ua"])
    np.maximum.at(found.widest_us, places, pulses["allowed_us"])
    np.add.at(found.charge_nc, places, charge_nc(pulses))
    return found


class BurstOnsets:
    """Finds the pulses that open a burst, whether they were delivered or not: those above threshold after a pause."""

    def __init__(self, about: dict[str, Any]) -> None:
        self._about, self._outputs = about, about["stimulated"]
        self._last_frame = np.full(len(self._outputs), -np.inf)
        self._longest_step = dict.fromkeys(self._outputs, math.ceil(FRAME_HZ / about["pulse_hz"]))
        """The most frames from one pulse of a burst to the next."""
        configuration = about["configuration"]
        forms = [(channel["name"], channel) for channel in configuration["channel"]]
        forms += [each for block in configuration.get("block") or () for each in block.get("channels", {}).items()]
        for name, form in forms:
            self._allow_for(name, form.get("pulse_hz"))
            self._allow_for(name, (form.get("feedback") or {}).get("start_hz"))

    def _allow_for(self, output: str, pulse_hz: float | None) -> None:
        if pulse_hz and output in self._longest_step:
            self._longest_step[output] = max(self._longest_step[output], math.floor(FRAME_HZ / pulse_hz) + 1)

    def add(self, piece: Piece) -> np.ndarray:
        """For each frame of the span and each output, the time of such a pulse, or NaN."""
        for event in piece.events:
            if event["command"] in ("set", "level"):
                self._allow_for(
                    event["channel"], event["level"] if event.get("unit") == "Hz" else event.get("pulse_hz")
                )
        onsets_s = np.full((len(piece.span), len(self._outputs)), np.nan)
        in_bursts = piece.pulses[piece.pulses["in_burst"] & (piece.pulses["fate"] != Fate.REFUSED)]
        for index, output in enumerate(self._outputs):
            pulses = in_bursts[in_bursts["channel"] == index]
            frames = np.concatenate([self._last_frame[index : index + 1], pulses["frame"]])
            opening, self._last_frame[index] = pulses[np.diff(frames) > self._longest_step[output]], frames[-1]
            onsets_s[opening["frame"] - piece.span.start, index] = self._times_s(opening)
        return onsets_s

    def _times_s(self, pulses: np.ndarray) -> np.ndarray:
        if "tracks" in self._about:
            return pulses["time_s"]
        return seconds_at(self._about, pulses["frame"] + self._about["frames_ahead"])  # As formats 1 and 2 gave it.


class Artefacts:
    """Which samples lie near a pulse, for a source that has no decoder and so no blanks. A sham's pulses count too."""

    def __init__(self) -> None:
        self._times_s = np.zeros(0)

    def add(self, piece: Piece) -> None:
        kept = self._times_s[self._times_s > seconds_at(piece.about, piece.span.start) - _LATEST_SAMPLE_S]
        self._times_s = np.sort(np.concatenate([kept, with_fate(piece.pulses, (Fate.SENT, Fate.SHAM))["time_s"]]))

    def touch(self, times_s: np.ndarray) -> np.ndarray:
        begun = np.searchsorted(self._times_s, times_s + _BEFORE_PULSE_S)
        return begun > np.searchsorted(self._times_s, times_s - _AFTER_PULSE_S)
