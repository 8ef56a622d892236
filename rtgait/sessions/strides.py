"""The strides of a session, with what was delivered in each. A session of any length passes through piece by piece.

A channel's range leaves out blanked samples. On a source of 900 Hz or more that has no decoder, it leaves out those
from 2 ms before a pulse to 5 ms after it. What outlasts that, such as an M-wave, counts.
"""

from collections import defaultdict
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from rtgait.errors import require
from rtgait.frames import FRAME_HZ, frame_start
from rtgait.recordings.strides import USUAL_LENGTHS, contact_class
from rtgait.sessions.doses import Artefacts, BurstOnsets, Doses, doses
from rtgait.sessions.header import tracks_of
from rtgait.sessions.inputs import decoder_tracks, extra_inputs
from rtgait.sessions.legs import UNDECIDED, FootSwitch, Leg, decoded_legs, filled
from rtgait.sessions.m_waves import SLOWEST_EMG_HZ, MWaves
from rtgait.sessions.piece import NO_BLOCK, Piece, seconds_at
from rtgait.sessions.reader import Session, SessionReader
from rtgait.sessions.state import Condition, InForce, SessionState
from rtgait.sessions.track import Track

_MOST_LOST_SHARE = 0.05
"""With more of its samples lost, a stride's phases may have been decided late."""
_BACK_INTO_PHASE, _MOST_BACK_S = 0.15, 0.15
"""Feedback tells of a phase when it is over, which may be in the next stride. This share of a stride before, and no
more than these seconds, the phase was still going, also by another sensor."""


class Flaw(Enum):
    """Why a stride is left out of comparisons. It is given the first that applies."""

    LOST = "lost samples"
    TWO_BLOCKS = "spans two blocks"
    NOT_ARMED = "not armed"
    ODD_LENGTH = "odd length"


class Totals(NamedTuple):
    """All of one repeat of a block, whether it lies in a stride or not."""

    seconds: float
    pulses: int
    charge_nc: float


class Steered(NamedTuple):
    """What feedback had of one output in each stride. NaN or empty where it has no measure."""

    outcome: np.ndarray
    level: np.ndarray
    unit: np.ndarray
    not_learnt: np.ndarray
    """Why nothing was learnt from the stride, if so."""


class MWave(NamedTuple):
    """One output's response in each stride, peak to peak."""

    channel: str
    sizes: np.ndarray


@dataclass(frozen=True, eq=False)
class Strides:
    """Arrays with a row for each stride of one leg, from one foot contact to the next."""

    leg: str
    """The name of its decoder, where the session has several legs."""
    phases: tuple[str, ...]
    outputs: tuple[str, ...]
    """Those that this leg drives."""
    extras: tuple[str, ...]
    turns: list[Condition]
    """The blocks in the order in which they ran."""
    totals: list[Totals]
    """Of each of those on all outputs, and last of what lay outside them, so that NO_BLOCK finds it."""
    start_s: np.ndarray
    end_s: np.ndarray
    turn: np.ndarray
    """An index into `turns`, or NO_BLOCK: the block in which the stride began."""
    flaw: np.ndarray
    """The value of a Flaw, or an empty text."""
    phase_s: np.ndarray
    onset_s: np.ndarray
    """From the stride's start to each output's first burst, given or sham; NaN for none."""
    pulses: np.ndarray
    charge_nc: np.ndarray
    """The sum of the pulses' first phases."""
    largest_ua: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    lost_samples: np.ndarray
    feedback: dict[str, Steered]
    m_waves: dict[str, MWave]

    def __len__(self) -> int:
        return len(self.start_s)


class _PerStride:
    """Reduces a quantity of each frame over strides, which may reach across pieces."""

    def __init__(self, reduce: np.ufunc) -> None:
        self._reduce = reduce
        self._open: np.ndarray | None = None
        self.done: list[np.ndarray] = []
        """Its first row is of what came before the first stride."""

    def add(self, values: np.ndarray, starts: np.ndarray) -> None:
        values = values.astype(np.float64)
        so_far = np.zeros_like(values[:1]) if self._open is None else self._open
        rows = self._reduce.reduceat(np.concatenate([so_far, values]), np.concatenate([[0], starts + 1]))
        self.done.append(rows[:-1])
        self._open = rows[-1:]


def _by_frame(piece: Piece, track: Track, reduce: np.ufunc, values: np.ndarray, fill: float) -> np.ndarray:
    """Reduce the values of the samples that came in each frame of the span: `fill` where none came."""
    starts, stops = track.rows.T
    reduced = np.full((len(starts), *values.shape[1:]), fill)
    if (has_samples := stops > starts).any():
        reduced[has_samples] = reduce.reduceat(values, starts[has_samples])
    return piece.on_span(reduced, fill)


def _lost_samples(piece: Piece, track: Track) -> np.ndarray:
    if not len(piece.frames):
        return np.diff(frame_start(np.arange(piece.span.start, piece.span.stop + 1), track.about["nominal_hz"]))
    return _by_frame(piece, track, np.add, np.asarray(track.recording.missing, np.int64), 0)


class _LegCutter:
    """Gathers one leg's strides."""

    def __init__(self, about: dict[str, Any], leg: Leg) -> None:
        self._about, self._leg, self._last_code = about, leg, UNDECIDED
        switch = leg.input if isinstance(leg, FootSwitch) else None
        self._inputs = [each for each in extra_inputs(about) if each != switch]
        tracks = tracks_of(about)
        self._estimates = {
            name if len(decoder_tracks(about)) == 1 else f"{tracks[number]['decoder']}.{name}": (number, column)
            for number in leg.tracks
            for column, name in enumerate(tracks[number]["outputs"])
            if column >= len(tracks[number]["classes"]) and name != "value"
        }
        """What its decoders give beside the phase, such as the foot's pitch."""
        self._artefacts = Artefacts()
        self._starts: list[np.ndarray] = []
        """The frame and the turn of each foot contact."""
        self._quantities: dict[str, _PerStride] = {}

    def add(self, piece: Piece, in_force: InForce, delivered: Doses, onsets_s: np.ndarray) -> None:
        (codes, leading), outputs, tracks = self._leg.follow(piece), self._leg.outputs, piece.tracks
        starts = self._contacts(codes if len(piece.frames) else None)
        self._starts.append(np.column_stack([piece.span.start + starts, in_force.turn[starts]]))
        self._artefacts.add(piece)
        lost, lost_s = np.zeros((2, len(codes)))
        for number in np.unique(leading):
            lost[leading == number] = _lost_samples(piece, tracks[number])[leading == number]
            lost_s[leading == number] = lost[leading == number] / tracks[number].about["rate_hz"]
        for name, reduce, values in (
            ("phase_frames", np.add, codes[:, None] == np.arange(len(self._leg.phases))),
            ("lost", np.add, lost),
            ("lost_s", np.add, lost_s),
            ("unarmed", np.add, ~in_force.armed),
            ("least_turn", np.fmin, in_force.turn),
            ("most_turn", np.fmax, in_force.turn),
            ("onset", np.fmin, onsets_s[:, outputs]),
            ("pulses", np.add, delivered.pulses[:, outputs]),
            ("charge_nc", np.add, delivered.charge_nc[:, outputs]),
            ("largest_ua", np.fmax, delivered.largest_ua[:, outputs]),
            ("lowest", np.fmin, self._extremes(piece, np.fmin)),
            ("highest", np.fmax, self._extremes(piece, np.fmax)),
        ):
            self._quantities.setdefault(name, _PerStride(reduce)).add(values, starts)

    def _contacts(self, codes: np.ndarray | None) -> np.ndarray:
        """The rows at which the contact phase follows another. What follows a gap follows nothing."""
        if codes is None:
            self._last_code = UNDECIDED
            return np.zeros(0, np.int64)
        held = np.concatenate([[self._last_code], filled(codes, self._last_code)])
        self._last_code, contact = int(held[-1]), contact_class(self._leg.phases)
        return np.flatnonzero((held[1:] == contact) & (held[:-1] != contact) & (held[:-1] != UNDECIDED))

    def _extremes(self, piece: Piece, reduce: np.ufunc) -> np.ndarray:
        """Each extra's lowest or highest value in each frame, without what is blanked or lost."""
        tracks, columns = piece.tracks, [np.zeros((len(piece.span), 0))]
        for each in self._inputs:
            track = tracks[each.track]
            hidden = np.asarray(track.recording.blanked)
            if each.may_be_volts and not track.about["classes"] and track.about["rate_hz"] >= SLOWEST_EMG_HZ:
                hidden = hidden | self._artefacts.touch(track.recording.time_of(np.arange(len(hidden))))
            columns.append(_by_frame(piece, track, reduce, np.where(hidden, np.nan, each.values(piece)), np.nan))
        columns += [piece.on_span(tracks[number].outputs[:, at], np.nan) for number, at in self._estimates.values()]
        return np.column_stack(columns)

    def finish(
        self, turns: list[Condition], totals: list[Totals], feedback: list[dict[str, Any]], m_waves: MWaves
    ) -> Strides:
        """The stride that was still going at the end is left out, as is what came before the first."""
        frames, turn = np.concatenate(self._starts).T
        each = {name: np.concatenate(quantity.done)[1:] for name, quantity in self._quantities.items()}
        # A decision is made when its frame ends.
        start_s, end_s = seconds_at(self._about, frames[:-1] + 1), seconds_at(self._about, frames[1:] + 1)
        outputs = {index: self._about["stimulated"][index] for index in self._leg.outputs}
        told = {name: [event for event in feedback if event["channel"] == name] for name in outputs.values()}
        return Strides(
            self._leg.name,
            self._leg.phases,
            tuple(outputs.values()),
            (*(extra.name for extra in self._inputs), *self._estimates),
            turns,
            totals,
            start_s,
            end_s,
            turn[:-1],
            _flaws(each, end_s - start_s, turn[:-1], turns),
            phase_s=each["phase_frames"] * _frame_s(self._about),
            onset_s=each["onset"] - start_s[:, None],
            pulses=each["pulses"].astype(np.int64),
            charge_nc=each["charge_nc"],
            largest_ua=each["largest_ua"],
            lowest=each["lowest"],
            highest=each["highest"],
            lost_samples=each["lost"].astype(np.int64),
            feedback={name: _steered(events, frames) for name, events in told.items() if events},
            m_waves={
                name: MWave(m_waves.channels[index], m_waves.between(index, frames))
                for index, name in outputs.items()
                if index in m_waves.channels
            },
        )


def _frame_s(about: dict[str, Any]) -> float:
    return about["nominal_hz"] / about["rate_hz"] / FRAME_HZ


def _steered(events: list[dict[str, Any]], contacts: np.ndarray) -> Steered:
    count = max(0, len(contacts) - 1)
    steered = Steered(*np.full((2, count), np.nan), *np.full((2, count), "", dtype=object))
    # Where a block has a table of its own, that one's measure is written last.
    for event in sorted(events, key=lambda event: event["command"] == "feedback"):
        back_s = min(_BACK_INTO_PHASE * event["seconds"], _MOST_BACK_S)
        row = np.searchsorted(contacts, event["frame"] - 1 - back_s * FRAME_HZ, "right") - 1
        if 0 <= row < count:
            steered.outcome[row] = np.nan if event.get("outcome") is None else event["outcome"]
            steered.level[row], steered.unit[row] = event["level"], event["unit"]
            steered.not_learnt[row] = event.get("left_out") or "feedback was off at its end" * (
                event["command"] == "outcome"
            )
    return steered


def _flaws(each: dict[str, np.ndarray], duration_s: np.ndarray, turn: np.ndarray, turns: list[Condition]) -> np.ndarray:
    flaws = np.full(len(turn), "", dtype=object)
    flaws[(each["unarmed"] > 0) & (turn != NO_BLOCK)] = Flaw.NOT_ARMED.value
    flaws[each["least_turn"] != each["most_turn"]] = Flaw.TWO_BLOCKS.value
    flaws[each["lost_s"] > _MOST_LOST_SHARE * duration_s] = Flaw.LOST.value
    # Each condition has its own usual length, or one that changed the cadence would lose its strides.
    names = np.array([*(condition.name for condition in turns), ""], dtype=object)[turn]
    for name in set(names):
        alike = (names == name) & (flaws == "")
        if alike.any():
            share = duration_s / np.median(duration_s[alike])
            flaws[alike & ((share <= USUAL_LENGTHS[0]) | (share >= USUAL_LENGTHS[1]))] = Flaw.ODD_LENGTH.value
    return flaws


class StrideCutter:
    """Takes a session's pieces in order. Phases are each leg's live decisions, unless a foot switch is named."""

    def __init__(self, session: Session | SessionReader, switch: str | None = None) -> None:
        about = self._about = session.about
        self.state, self._onsets, self._m_waves = SessionState(about), BurstOnsets(about), MWaves(session)
        legs: list[Leg] = [FootSwitch(session, switch)] if switch else [*decoded_legs(about)]
        self._legs = [_LegCutter(about, leg) for leg in legs]
        self._totals: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(Totals._fields)))
        self._feedback: list[dict[str, Any]] = []

    def add(self, piece: Piece) -> InForce:
        in_force, delivered, onsets_s = self.state.follow(piece), doses(piece), self._onsets.add(piece)
        for turn in np.unique(in_force.turn).tolist():
            rows = in_force.turn == turn
            self._totals[turn] += rows.sum(), delivered.pulses[rows].sum(), delivered.charge_nc[rows].sum()
        for leg in self._legs:
            leg.add(piece, in_force, delivered, onsets_s)
        self._m_waves.add(piece)
        self._feedback += [event for event in piece.events if event["command"] in ("feedback", "outcome")]
        return in_force

    def finish(self) -> list[Strides]:
        sums = [self._totals[turn].tolist() for turn in (*range(len(self.state.turns)), NO_BLOCK)]
        totals = [Totals(frames * _frame_s(self._about), int(pulses), charge_nc) for frames, pulses, charge_nc in sums]
        return [leg.finish(self.state.turns, totals, self._feedback, self._m_waves) for leg in self._legs]


def strides_of(session: SessionReader, switch: str | None = None) -> list[Strides]:
    """Of each leg. `switch` names a recorded foot switch, to cut by in place of the decisions."""
    require(
        switch or decoder_tracks(session.about),
        f"{session.name}: was recorded without a model, so it has no decisions; name its foot switch with --switch",
    )
    cutter = StrideCutter(session, switch)
    for piece in session.pieces():
        cutter.add(piece)
    return cutter.finish()
