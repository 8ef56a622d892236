"""The channels of all of a session's sources."""

import json
from typing import Any, NamedTuple

import numpy as np

from rtgait.errors import require, suggestion
from rtgait.recordings.names import fold, matching
from rtgait.sessions.header import signal_owners, tracks_of
from rtgait.sessions.piece import Piece
from rtgait.sessions.reader import Session, SessionReader

SYNC = "sync"
"""An input of this name is a TTL line that other systems record too."""
VOLTS_PER = {"V": 1.0, "mV": 1e-3, "uV": 1e-6}


class Input(NamedTuple):
    """One channel, and where its samples are."""

    name: str
    unit: str
    """Empty where the source does not say."""
    track: int
    column: int
    is_decoded: bool

    @property
    def may_be_volts(self) -> bool:
        return not self.unit or self.unit in VOLTS_PER

    def values(self, piece: Piece) -> np.ndarray:
        """As sampled, with NaN for what was lost."""
        recording = piece.tracks[self.track].recording
        return np.where(np.asarray(recording.missing), np.nan, recording.samples[:, self.column])


def source_tracks(about: dict[str, Any]) -> list[int]:
    """The track that holds each source's samples. The first is 0, and paces the loop."""
    return list(dict.fromkeys(signal_owners(tracks_of(about))))


def decoder_tracks(about: dict[str, Any]) -> list[int]:
    return [number for number, track in enumerate(tracks_of(about)) if track["classes"]]


def inputs_of(about: dict[str, Any]) -> list[Input]:
    tracks = tracks_of(about)
    decoded = {*_decoded_by_the_first(about), *(name for track in tracks for name in track["decoded"])}
    return [
        Input(name, unit, number, column, name in decoded)
        for number in source_tracks(about)
        for column, (name, unit) in enumerate(zip(tracks[number]["channels"], tracks[number]["units"]))
    ]


def extra_inputs(about: dict[str, Any]) -> list[Input]:
    """Those that were only recorded, such as an ankle angle."""
    return [each for each in inputs_of(about) if not each.is_decoded and each.name != about["marker"]]


def input_named(session: Session | SessionReader, name: str, flag: str) -> Input:
    inputs = {each.name: each for each in inputs_of(session.about)}
    found = matching(name, inputs)
    require(len(found) == 1, f"{session.name}: has no channel {name!r} for {flag}; {suggestion(name, list(inputs))}")
    return inputs[found[0]]


def _decoded_by_the_first(about: dict[str, Any]) -> list[str]:
    if "decoded" in about or not about["model"]:
        return about.get("decoded", [])
    try:
        wanted = {fold(name) for name in json.loads(about["model"])["model"]["channels"]}  # Format 1 has it only there.
    except (ValueError, LookupError, TypeError):  # A damaged model is for `replay` to tell of. The signal is sound.
        return []
    return [name for name in about["channels"] if fold(name) in wanted]
