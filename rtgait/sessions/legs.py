"""The phases of each leg, frame by frame: from its decoders' live decisions, or from a recorded foot switch."""

from typing import Any, NamedTuple

import numpy as np

from rtgait.errors import require
from rtgait.recordings.strides import contact_class
from rtgait.sessions.header import TrackHeader, tracks_of
from rtgait.sessions.inputs import decoder_tracks, input_named
from rtgait.sessions.piece import Piece
from rtgait.sessions.reader import Session, SessionReader

UNDECIDED = -1
_SWITCH_SHARES = (0.6, 0.4)
"""A switch turns on and off at these shares of its range, as it does for labels."""
_MOST_BETWEEN_LEVELS = 0.2
"""A switch or a force is rarely between those two shares. Noise is there four times in ten."""
_MOST_SWITCH_READINGS = 500_000


class Phases(NamedTuple):
    """A row for each frame of a piece's span."""

    codes: np.ndarray
    track: np.ndarray
    """The one whose signal told the phase."""


class DecodedLeg:
    """A decoder that is no stand-in for another. Where its backup took over, the phases are the backup's."""

    def __init__(self, about: dict[str, Any], track: int, name: str) -> None:
        self.name, self._headers = name, tracks_of(about)
        self._header, self._leading = self._headers[track], track
        self.phases = tuple(self._header["classes"])
        backups = [at for at, each in enumerate(self._headers) if each["decoder"] and each["decoder"] == self._backup]
        self.tracks = [track, *backups]
        self.outputs = [
            index
            for index in range(len(about["stimulated"]))
            if not name or about["driven_by"][index] == self._header["decoder"]
        ]
        """The channels that it drives."""

    @property
    def _backup(self) -> str | None:
        return self._header["backup"]

    def follow(self, piece: Piece) -> Phases:
        leading = np.full(len(piece.span), self._leading)
        for event in piece.events:
            if event["command"] == "takeover" and event["decoder"] == self._header["decoder"]:
                self._leading = self.tracks[-1] if event["by"] == self._backup else self.tracks[0]
                leading[max(0, event["frame"] - piece.span.start) :] = self._leading
        tracks, codes = piece.tracks, np.full(len(piece.span), UNDECIDED)
        for number in self.tracks:
            own = self._as_own(self._headers[number])[piece.on_span(tracks[number].codes, UNDECIDED)]
            codes = np.where(leading == number, own, codes)
        return Phases(codes, leading)

    def _as_own(self, decoder: TrackHeader) -> np.ndarray:
        """This leg's code for each of a decoder's, and for none. A phase that it lacks gets a code past the last."""
        codes = [self.phases.index(name) if name in self.phases else len(self.phases) for name in decoder["classes"]]
        codes[contact_class(decoder["classes"])] = contact_class(self.phases)
        return np.array([*codes, UNDECIDED])


def decoded_legs(about: dict[str, Any]) -> list[DecodedLeg]:
    """A leg is named for its decoder, unless it is the only one."""
    tracks, decoders = tracks_of(about), decoder_tracks(about)
    blocks = about["configuration"].get("block") or ()
    stand_ins = {form.get("decoder") for block in blocks for form in block.get("channels", {}).values()}
    stand_ins |= {track["backup"] for track in tracks}
    stand_ins -= {*about.get("driven_by", ()), None}
    legs = [number for number in decoders if tracks[number]["decoder"] not in stand_ins] or decoders[:1]
    return [DecodedLeg(about, number, str(tracks[number]["decoder"]) if len(legs) > 1 else "") for number in legs]


class FootSwitch:
    """Stance and swing from a recorded channel that is high under load, for strides that owe nothing to the decoder."""

    name, phases = "", ("stance", "swing")

    def __init__(self, session: Session | SessionReader, name: str) -> None:
        self.input, self._code, self._reading = input_named(session, name, "--switch"), UNDECIDED, np.nan
        self.tracks, self.outputs = decoder_tracks(session.about), list(range(len(session.about["stimulated"])))
        readings, step = np.zeros(0, np.float32), 1
        for piece in session.pieces():
            readings = np.concatenate([readings, self._readings(piece)[::step]])
            if len(readings) > _MOST_SWITCH_READINGS:
                readings, step = readings[::2], 2 * step
        readings, self._reading = readings[np.isfinite(readings)], np.nan
        low, high = np.quantile(readings, [0.005, 0.995]) if len(readings) else (0.0, 0.0)
        self._on, self._off = (low + share * (high - low) for share in _SWITCH_SHARES)
        require(
            high > low and np.mean((readings > self._off) & (readings < self._on)) < _MOST_BETWEEN_LEVELS,
            f"{session.name}: {self.input.name!r} does not go between two levels, so it shows no steps; check --switch",
        )

    def _readings(self, piece: Piece) -> np.ndarray:
        """The newest sample at the end of each frame."""
        values = np.concatenate([[self._reading], self.input.values(piece)])
        self._reading = values[-1]
        return piece.on_span(values[piece.tracks[self.input.track].rows[:, 1]], np.nan)

    def follow(self, piece: Piece) -> Phases:
        readings = self._readings(piece)
        codes = filled(np.select([readings >= self._on, readings <= self._off], [0, 1], UNDECIDED), self._code)
        self._code = int(codes[-1])
        return Phases(np.where(np.isfinite(readings), codes, UNDECIDED), np.full(len(codes), self.input.track))


Leg = DecodedLeg | FootSwitch


def filled(codes: np.ndarray, before: int) -> np.ndarray:
    """Each undecided frame takes the last decided one's phase."""
    newest = np.maximum.accumulate(np.where(codes == UNDECIDED, -1, np.arange(len(codes))))
    return np.where(newest < 0, before, codes[newest])
