"""A session's samples and commands through the decoder, the ramps and the gate again."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtgait.control.output_stage import OutputStage
from rtgait.decoding.model import Decoder, Model
from rtgait.decoding.model_file import loads
from rtgait.errors import InputError, require
from rtgait.frames import frame_start
from rtgait.recordings.session import Session
from rtgait.rig.registry import stimulator_kind
from rtgait.rig.tables import Tables
from rtgait.safety.fault import Refused
from rtgait.safety.limits import Channel
from rtgait.service.replay_v1 import OutputStageV1


@dataclass(frozen=True, eq=False)
class Replay:
    """A row for each frame that the session stored."""

    session: Session
    classes: tuple[str, ...]
    codes: np.ndarray
    sent_ua: np.ndarray

    def summary(self) -> dict[str, Any]:
        session = self.session
        then = np.array([*session.about["classes"], ""])[session.codes]
        decisions = np.array([*self.classes, ""])[self.codes] != then
        amplitudes = (self.sent_ua != session.sent_ua).any(axis=1)
        differing = np.flatnonzero(decisions | amplitudes)
        return {
            "frames": len(session.frames),
            "identical": not len(differing),
            "decisions_differing": int(decisions.sum()),
            "amplitudes_differing": int(amplitudes.sum()),
            "first_difference_s": float(session.times[differing[0]]) if len(differing) else None,
            "frames_not_stored": int(session.frames[-1] + 1 - len(session.frames)),
            "cut_short": not session.closed,
        }


def _stage(about: dict[str, Any], model: Model, name: str) -> OutputStage:
    """The output stage as it was when the session began."""
    tables = Tables.parse(about["configuration"], name)
    device, limits = stimulator_kind(tables.stimulator, name).capabilities, tables.limits
    try:
        if "output_stage" not in about:
            limits = limits and limits.model_copy(update={"max_threshold_ua": limits.max_current_ua})
            return OutputStageV1(tables.channel, limits, device, model.classes, about["pulse_hz"])
        written = [Channel.parse(channel, name) for channel in about["written_channels"]]
        stage = OutputStage(written, limits, device, model.classes, about["pulse_hz"])
        stage.restore(about["output_stage"])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return stage


def replay(session: Session, model: Model | None = None) -> Replay:
    """With the session's own model, or another in its place.

    What the machine and the device did is taken from the session: when each frame was finished, and which pulses
    could not be sent.
    """
    about, name = session.about, session.recording.name
    require(model or about["model"], f"{name}: was recorded without a model; name one with --model")
    model = model or loads(about["model"], name)
    model.check_rate(session.recording.rate_hz, name)
    recording = session.seen.with_channels(model.channels)
    assert recording.blanked is not None and recording.missing is not None
    hidden = recording.blanked | recording.missing
    stage = _stage(about, model, name)
    decoder, events = Decoder(model), sorted(session.events, key=lambda event: event["frame"])[::-1]
    codes, sent_ua = np.empty_like(session.codes), np.zeros_like(session.sent_ua)
    withheld = session.offered_ua.sum(axis=1) > session.sent_ua.sum(axis=1)
    done = 0
    for row, frame in enumerate(session.frames.tolist()):
        while events and events[-1]["frame"] <= frame:
            event = events.pop()
            with suppress(Refused):  # Under another model a test burst may come too soon after a pulse.
                stage.command(event, event.get("clock_s", 0.0))
        start, done = done, frame_start(frame + 1, about["nominal_hz"])
        codes[row] = decoder.advance(recording.samples[start:done], hidden[start:done])
        clock_s, decided_s, _ = session.timing[row]
        slot = frame + about["frames_ahead"]
        offer = stage.offer(slot, codes[row], decided_s, clock_s)
        sent = offer.steps if offer.in_time and not withheld[row] else stage.gate.nothing
        stage.commit(slot, sent, clock_s)
        sent_ua[row] = stage.currents_ua(sent)
    return Replay(session, model.classes, codes, sent_ua)
