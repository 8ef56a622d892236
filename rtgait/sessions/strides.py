"""The strides of a session, with what was delivered in each. A session of any length passes through piece by piece."""

import math
from collections import defaultdict
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from rtgait.errors import require, suggestion
from rtgait.frames import FRAME_HZ
from rtgait.recordings.names import matching
from rtgait.recordings.strides import USUAL_LENGTHS, contact_class
from rtgait.sessions.piece import NO_BLOCK, Piece, seconds_at
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.state import Condition, InForce, SessionState, extra_channels

_MOST_LOST_SHARE = 0.05
"""With more of its samples lost, a stride's phases may have been decided late."""
_ROUNDING_UA = 1e-6
_SWITCH_SHARES = (0.6, 0.4)
"""A switch turns on and off at these shares of its range, as it does for labels."""
_MOST_BETWEEN_LEVELS = 0.2
"""A switch or a force is rarely between those two shares. Noise is there four times in ten."""
_MOST_SWITCH_READINGS = 500_000

_UNDECIDED = -1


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


@dataclass(frozen=True, eq=False)
class Strides:
    """Arrays with a row for each stride, from one foot contact to the next."""

    phases: tuple[str, ...]
    outputs: tuple[str, ...]
    extras: tuple[str, ...]
    turns: list[Condition]
    """The blocks in the order in which they ran."""
    totals: list[Totals]
    """Of each of those, and last of what lay outside them, so that NO_BLOCK finds it."""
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
    leg: str = ""
    """The name of its decoder, where the session has several legs."""

    def __len__(self) -> int:
        return len(self.start_s)


class FootSwitch:
    """Stance and swing from a recorded channel that is high under load, for strides that owe nothing to the decoder."""

    phases = ("stance", "swing")

    def __init__(self, session: SessionReader, name: str) -> None:
        channels = session.about["channels"]
        found = matching(name, channels)
        require(len(found) == 1, f"{session.name}: has no channel {name!r} for --switch; {suggestion(name, channels)}")
        self.channel, self._code = found[0], _UNDECIDED
        readings, step = np.zeros(0, np.float32), 1
        for piece in session.pieces():
            readings = np.concatenate([readings, self._readings(piece)[::step]])
            if len(readings) > _MOST_SWITCH_READINGS:
                readings, step = readings[::2], 2 * step
        readings = readings[np.isfinite(readings)]
        low, high = np.quantile(readings, [0.005, 0.995]) if len(readings) else (0.0, 0.0)
        self._on, self._off = (low + share * (high - low) for share in _SWITCH_SHARES)
        require(
            high > low and np.mean((readings > self._off) & (readings < self._on)) < _MOST_BETWEEN_LEVELS,
            f"{session.name}: {self.channel!r} does not go between two levels, so it shows no steps; check --switch",
        )

    def _readings(self, piece: Piece) -> np.ndarray:
        """Each frame's last sample."""
        last = piece.edges[1:] - 1
        values = piece.recording.samples[last, piece.recording.channels.index(self.channel)]
        return np.where(piece.missing[last], np.nan, values)

    def codes(self, piece: Piece) -> np.ndarray:
        readings = self._readings(piece)
        codes = _filled(np.select([readings >= self._on, readings <= self._off], [0, 1], _UNDECIDED), self._code)
        self._code = int(codes[-1])
        return np.where(np.isfinite(readings), codes, _UNDECIDED)


def _filled(codes: np.ndarray, before: int) -> np.ndarray:
    """Each undecided frame takes the last decided one's phase."""
    newest = np.maximum.accumulate(np.where(codes == _UNDECIDED, -1, np.arange(len(codes))))
    return np.where(newest < 0, before, codes[newest])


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


class StrideCutter:
    """Takes a session's pieces in order. Phases are the live decisions, unless a foot switch is given."""

    def __init__(self, about: dict[str, Any], switch: FootSwitch | None = None) -> None:
        self._about, self._switch, self._state = about, switch, SessionState(about)
        self._phases = switch.phases if switch else tuple(about["classes"])
        self._extras = tuple(name for name in extra_channels(about) if not switch or name != switch.channel)
        self._width_us = np.array([channel["phase_width_us"] for channel in about["configuration"]["channel"]])
        self._last_code = _UNDECIDED
        self._last_over = np.full((1, len(about["stimulated"])), -np.inf)
        """The newest frame in which each output was over its threshold."""
        self._starts: list[np.ndarray] = []
        """The frame and the turn of each foot contact."""
        self._totals: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(Totals._fields)))
        self._quantities: dict[str, _PerStride] = {}

    def add(self, piece: Piece) -> InForce:
        in_force = self._state.follow(piece)
        codes = self._switch.codes(piece) if self._switch else piece.on_span(piece.codes, _UNDECIDED)
        starts = self._contacts(codes if len(piece.frames) else None)
        self._starts.append(np.column_stack([piece.span.start + starts, in_force.turn[starts]]))
        sent_ua, (lowest, highest) = piece.on_span(piece.sent_ua, 0), self._extremes(piece)
        for turn in np.unique(in_force.turn).tolist():
            sent = sent_ua[in_force.turn == turn]
            self._totals[turn] += len(sent), (sent > 0).sum(), (sent * self._width_us / 1000).sum()
        lost_until = np.concatenate([[0], np.cumsum(piece.missing)])
        for name, reduce, values in (
            ("phase_frames", np.add, codes[:, None] == np.arange(len(self._phases))),
            ("lost", np.add, np.diff(lost_until[piece.edges])),
            ("unarmed", np.add, ~in_force.armed),
            ("least_turn", np.fmin, in_force.turn),
            ("most_turn", np.fmax, in_force.turn),
            ("onset", np.fmin, self._onsets(piece, in_force)),
            ("pulses", np.add, sent_ua > 0),
            ("charge_nc", np.add, sent_ua * self._width_us / 1000),
            ("largest_ua", np.fmax, sent_ua),
            ("lowest", np.fmin, lowest),
            ("highest", np.fmax, highest),
        ):
            self._quantities.setdefault(name, _PerStride(reduce)).add(values, starts)
        return in_force

    def _contacts(self, codes: np.ndarray | None) -> np.ndarray:
        """The rows at which the contact phase follows another. What follows a gap follows nothing."""
        if codes is None:
            self._last_code = _UNDECIDED
            return np.zeros(0, np.int64)
        held = np.concatenate([[self._last_code], _filled(codes, self._last_code)])
        self._last_code, contact = int(held[-1]), contact_class(self._phases)
        return np.flatnonzero((held[1:] == contact) & (held[:-1] != contact) & (held[:-1] != _UNDECIDED))

    def _onsets(self, piece: Piece, in_force: InForce) -> np.ndarray:
        """For each frame and output, the time of its pulse if that opens a burst, and else NaN."""
        frames = np.array(piece.span)[:, None]
        is_over = piece.on_span(piece.offered_ua + piece.sham_ua, 0) > in_force.threshold_ua + _ROUNDING_UA
        last_over = np.maximum.accumulate(np.vstack([self._last_over, np.where(is_over, frames, -np.inf)]))
        self._last_over = last_over[-1:]
        opens = is_over & (frames - last_over[:-1] > math.ceil(FRAME_HZ / self._about["pulse_hz"]))
        return np.where(opens, seconds_at(self._about, frames + self._about["frames_ahead"]), np.nan)

    def _extremes(self, piece: Piece) -> tuple[np.ndarray, np.ndarray]:
        """Each extra channel's lowest and highest value in each frame, without what is blanked or lost."""
        samples = piece.recording.samples[:, [piece.recording.channels.index(name) for name in self._extras]]
        samples[piece.blanked | piece.missing] = np.nan
        return piece.by_frame(np.fmin, samples), piece.by_frame(np.fmax, samples)

    def finish(self) -> Strides:
        """The stride that was still going at the end is left out, as is what came before the first."""
        frames, turn = np.concatenate(self._starts).T
        each = {name: np.concatenate(quantity.done)[1:] for name, quantity in self._quantities.items()}
        # A decision is made when its frame ends.
        start_s, end_s = seconds_at(self._about, frames[:-1] + 1), seconds_at(self._about, frames[1:] + 1)
        frame_s = self._about["nominal_hz"] / self._about["rate_hz"] / FRAME_HZ
        totals = [self._totals[turn].tolist() for turn in (*range(len(self._state.turns)), NO_BLOCK)]
        return Strides(
            self._phases,
            tuple(self._about["stimulated"]),
            self._extras,
            self._state.turns,
            [Totals(frames * frame_s, int(pulses), charge_nc) for frames, pulses, charge_nc in totals],
            start_s,
            end_s,
            turn[:-1],
            self._flaws(each, end_s - start_s, turn[:-1]),
            phase_s=each["phase_frames"] * frame_s,
            onset_s=each["onset"] - start_s[:, None],
            pulses=each["pulses"].astype(np.int64),
            charge_nc=each["charge_nc"],
            largest_ua=each["largest_ua"],
            lowest=each["lowest"],
            highest=each["highest"],
            lost_samples=each["lost"].astype(np.int64),
        )

    def _flaws(self, each: dict[str, np.ndarray], duration_s: np.ndarray, turn: np.ndarray) -> np.ndarray:
        flaws = np.full(len(turn), "", dtype=object)
        flaws[(each["unarmed"] > 0) & (turn != NO_BLOCK)] = Flaw.NOT_ARMED.value
        flaws[each["least_turn"] != each["most_turn"]] = Flaw.TWO_BLOCKS.value
        flaws[each["lost"] > _MOST_LOST_SHARE * duration_s * self._about["rate_hz"]] = Flaw.LOST.value
        # Each condition has its own usual length, or one that changed the cadence would lose its strides.
        names = np.array([*(condition.name for condition in self._state.turns), ""], dtype=object)[turn]
        for name in set(names):
            alike = (names == name) & (flaws == "")
            if alike.any():
                share = duration_s / np.median(duration_s[alike])
                flaws[alike & ((share <= USUAL_LENGTHS[0]) | (share >= USUAL_LENGTHS[1]))] = Flaw.ODD_LENGTH.value
        return flaws


def strides_of(session: SessionReader, switch: str | None = None) -> Strides:
    """`switch` names a recorded foot switch, to cut by in place of the decisions."""
    require(
        switch or session.about["classes"],
        f"{session.name}: was recorded without a model, so it has no decisions; name its foot switch with --switch",
    )
    cutter = StrideCutter(session.about, FootSwitch(session, switch) if switch else None)
    for piece in session.pieces():
        cutter.add(piece)
    return cutter.finish()
