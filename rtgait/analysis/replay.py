"""A session's samples and commands through the decoder, the ramps and the gate again."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rtgait.analysis.replay_v1 import OutputStageV1
from rtgait.decoding.model import Decoder, Model
from rtgait.decoding.model_file import loads
from rtgait.errors import InputError, require
from rtgait.messages.fault import Refused
from rtgait.policy.output_stage import OutputStage
from rtgait.rig.registry import stimulator_kind
from rtgait.rig.tables import Tables
from rtgait.safety.limits import Channel
from rtgait.sessions.piece import Piece
from rtgait.sessions.reader import Session, SessionReader


class Replayed(NamedTuple):
    """What the replay made of one piece, with a row for each frame that the piece stored."""

    piece: Piece
    codes: np.ndarray
    sent_ua: np.ndarray
    sham_ua: np.ndarray


class Replay:
    """Decodes a session again, with its own model or another in its place, and counts what differs.

    What the machine and the device did is taken from the session: when each frame was finished, and which pulses
    could not be sent.
    """

    def __init__(self, session: Session | SessionReader, model: Model | None = None) -> None:
        about, name = session.about, session.name
        require(model or about["model"], f"{name}: was recorded without a model; name one with --model")
        self.session, self._model = session, model or loads(about["model"], name)
        self._model.check_rate(about["rate_hz"], name)
        self.classes = self._model.classes
        self._stage, self._decoder = _stage(about, self._model, name), Decoder(self._model)
        self._waiting: deque[dict[str, Any]] = deque()
        self._frames = self._decisions_differing = self._amplitudes_differing = 0
        self._first_difference_s: float | None = None
        self.differs_without_cause = False
        """Whether anything differed before the first frame that is not in the files."""

    def pieces(self) -> Iterator[Replayed]:
        """Go through the session, once."""
        for piece in self.session.pieces():
            replayed = self._again(piece)
            self._count(replayed)
            yield replayed

    def summary(self) -> dict[str, Any]:
        return {
            "frames": self._frames,
            "identical": self._first_difference_s is None,
            "decisions_differing": self._decisions_differing,
            "amplitudes_differing": self._amplitudes_differing,
            "first_difference_s": self._first_difference_s,
            "frames_not_stored": self.session.frames_not_stored,
            "cut_short": not self.session.closed,
            "damage": self.session.damage,
        }

    def _again(self, piece: Piece) -> Replayed:
        replayed = Replayed(
            piece, np.empty_like(piece.codes), np.zeros_like(piece.sent_ua), np.zeros_like(piece.sham_ua)
        )
        self._waiting = deque(sorted([*self._waiting, *piece.events], key=lambda event: event["frame"]))
        samples, hidden = piece.seen.with_channels(self._model.channels).samples, piece.blanked | piece.missing
        ends = piece.edges[piece.frames - piece.span.start + 1].tolist()
        withheld = (piece.offered_ua.sum(axis=1) > piece.sent_ua.sum(axis=1)).tolist()
        done = 0
        for row, (frame, (clock_s, decided_s, _)) in enumerate(zip(piece.frames.tolist(), piece.timing.tolist())):
            self._command(frame)
            start, done = done, ends[row]
            code = replayed.codes[row] = self._decoder.advance(samples[start:done], hidden[start:done])
            replayed.sent_ua[row], replayed.sham_ua[row] = self._pulses(frame, code, clock_s, decided_s, withheld[row])
        if done < len(samples):  # A gap passes through the decoder as lost samples, which keeps its frames in step.
            self._decoder.advance(samples[done:], hidden[done:])
        return replayed

    def _command(self, frame: int) -> None:
        while self._waiting and self._waiting[0]["frame"] <= frame:
            event = self._waiting.popleft()
            with suppress(Refused):  # Under another model a test burst may come too soon after a pulse.
                self._stage.command(event, event.get("clock_s", 0.0))

    def _pulses(
        self, frame: int, code: int, clock_s: float, decided_s: float, withheld: bool
    ) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """One frame's `sent_ua` and `sham_ua`."""
        stage, slot = self._stage, frame + self.session.about["frames_ahead"]
        offer = stage.offer(slot, code, decided_s, clock_s, self._decoder.progress, self._decoder.remaining_s)
        sent = offer.steps if offer.in_time and not withheld else stage.gate.nothing
        stage.commit(slot, sent, clock_s)
        return stage.currents_ua(sent), stage.currents_ua(stage.sham_steps)

    def _count(self, replayed: Replayed) -> None:
        piece = replayed.piece
        then = np.array([*piece.about["classes"], ""])[piece.codes]
        decisions = np.array([*self.classes, ""])[replayed.codes] != then
        amplitudes = ((replayed.sent_ua != piece.sent_ua) | (replayed.sham_ua != piece.sham_ua)).any(axis=1)
        differing = np.flatnonzero(decisions | amplitudes)
        if len(differing) and self._first_difference_s is None:
            self._first_difference_s = float(piece.times[differing[0]])
            self.differs_without_cause = bool(piece.frames[differing[0]] == self._frames + differing[0])
        self._frames += len(piece.frames)
        self._decisions_differing += int(decisions.sum())
        self._amplitudes_differing += int(amplitudes.sum())


def _stage(about: dict[str, Any], model: Model, name: str) -> OutputStage:
    """The output stage as it was when the session began."""
    tables = Tables.parse(about["configuration"], name)
    device, limits = stimulator_kind(tables.stimulator, name).capabilities, tables.limits
    try:
        if "output_stage" not in about:
            limits = limits and limits.model_copy(update={"max_threshold_ua": limits.max_current_ua})
            return OutputStageV1(tables.channel, limits, device, model.classes, about["pulse_hz"])
        written = [Channel.parse(channel, name) for channel in about["written_channels"]]
        stage = OutputStage(written, limits, device, model.classes, about["pulse_hz"], model, tables.block)
        stage.restore(about["output_stage"])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return stage


def replay(session: Session | SessionReader, model: Model | None = None) -> Replay:
    """A replay that has gone through the whole session."""
    result = Replay(session, model)
    deque(result.pieces(), maxlen=0)
    return result
