"""A session's samples and commands through the decoders, the policy and the gate again."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rtgait.analysis.older_rules import OlderRules
from rtgait.decoding.model import Decoder, Model
from rtgait.decoding.model_file import loads
from rtgait.errors import InputError, require
from rtgait.messages.events import Event
from rtgait.messages.fault import Refused
from rtgait.messages.pulses import Fate
from rtgait.policy.blocks import Block
from rtgait.policy.channel import Channel
from rtgait.policy.policy import Policy
from rtgait.policy.protocol import Protocol
from rtgait.policy.timetable import GaitState
from rtgait.recordings.names import fold
from rtgait.rig.registry import stimulator_kind
from rtgait.rig.tables import ONLY_DECODER
from rtgait.safety.gate import Gate
from rtgait.safety.limits import Limits
from rtgait.sessions.header import TrackHeader, tracks_of
from rtgait.sessions.piece import Piece
from rtgait.sessions.reader import Session, SessionReader
from rtgait.sessions.track import Track


class Replayed(NamedTuple):
    """What the replay made of one piece, with a row for each frame that the piece stored."""

    piece: Piece
    codes: np.ndarray
    """Of the decoder whose model was replaced, or else of the first."""
    sent_ua: np.ndarray
    sham_ua: np.ndarray


class _DecodedAgain:
    """One track's samples through a fresh decoder."""

    def __init__(self, number: int, name: str, model: Model) -> None:
        self.number, self.name, self.model, self._decoder = number, name, model, Decoder(model)
        self._samples_seen: int | None = None

    def gaits(self, track: Track) -> list[GaitState]:
        decoder, recording, gaits = self._decoder, track.seen, []
        samples = recording.with_channels(self.model.channels).samples
        hidden = np.asarray(recording.missing) | (not self.model.ignores_blanks and np.asarray(recording.blanked))
        for first_sample, (start, stop) in zip(track.first_samples.tolist(), track.rows.tolist()):
            self._pass_over(0 if self._samples_seen is None else first_sample - self._samples_seen)
            code = decoder.advance(samples[start:stop], hidden[start:stop])
            gaits.append(GaitState(code, decoder.progress, decoder.remaining_s))
            self._samples_seen = first_sample + stop - start
        return gaits

    def _pass_over(self, count: int) -> None:
        """A gap goes through the decoder as lost samples, which keeps its frames in step."""
        second = self.model.timing.rate_hz
        for done in range(0, count, second):
            lost = min(second, count - done)
            self._decoder.advance(np.zeros((lost, len(self.model.channels)), np.float32), np.ones(lost, np.bool_))


class _TodaysRules:
    """The policy and the gate, as they were when the session began."""

    def __init__(self, about: Mapping[str, Any], models: Mapping[str, Model], name: str) -> None:
        configuration = about["configuration"]
        stimulator = stimulator_kind(configuration["stimulator"], name)
        channels = [Channel.parse(channel, name) for channel in about["written_channels"]]
        protocol = Protocol(
            channels,
            Limits.parse(configuration["limits"], name) if channels else None,
            [Block.parse(block, name) for block in configuration["block"]] if channels else [],
            stimulator.capabilities,
            models,
            usual_hz=about["pulse_hz"],
            rate_hz=about["nominal_hz"],
            lead_s=about["lead_s"],
            backups={track["decoder"] or "": track["backup"] for track in tracks_of(about) if track["backup"]},
        )
        self._policy = Policy(protocol, Gate.restored(protocol.ceilings, about["gate"]))
        self._policy.take_settings([Channel.parse(channel, name) for channel in configuration["channel"]])
        self._delivers = stimulator.delivers

    def command(self, values: Mapping[str, Any]) -> None:
        if event := Event.of_json(values):
            with suppress(Refused):  # Under another model a test burst may come too soon after a pulse.
                self._policy.command(event.what)

    def pulses(
        self, frame: int, gaits: Mapping[str, GaitState], late_s: float, stored: Sequence[Any]
    ) -> tuple[list[float], list[float], bool]:
        """Each channel's largest current, the same for a sham, and whether any pulse is not as stored."""
        policy, ua_per_count = self._policy, self._policy.protocol.device.ua_per_count
        _, offer = policy.offer(frame, gaits, late_s)
        sham, then = policy.sham, [pulse for pulse in stored if pulse["fate"] != Fate.REFUSED]
        withheld = [
            [each["fate"] == Fate.WITHHELD for each in then if each["channel"] == at]
            for at in range(len(policy.channels))
        ]
        given_ua, given, now = [0.0] * len(policy.channels), [], list[tuple[int, float, int]]()
        for pulse in offer.pulses:
            earlier = sum(channel == pulse.channel for channel, _, _ in now)
            given.append(pulse.counts > 0 and offer.in_time and not any(withheld[pulse.channel][: earlier + 1]))
            if pulse.counts:
                now.append((pulse.channel, pulse.counts * ua_per_count, pulse.width_us))
            if given[-1]:
                given_ua[pulse.channel] = max(given_ua[pulse.channel], pulse.counts * ua_per_count)
        policy.gate.commit(given)
        differs = now != [(each["channel"], each["allowed_ua"], each["allowed_us"]) for each in then]
        nothing = [0.0] * len(given_ua)
        return given_ua if self._delivers and not sham else nothing, given_ua if sham else nothing, differs


class Replay:
    """Decodes a session again, with its own models or with another in place of one, and counts what differs.

    What the machine and the devices did is taken from the session: when each frame was finished, which pulses could not
    be sent, when a backup took over, and which levels feedback chose.
    """

    def __init__(self, session: Session | SessionReader, model: Model | None = None) -> None:
        about, name = session.about, session.name
        self.session, self._decoders = session, _decoders(tracks_of(about), model, name)
        self.classes = self._decoders[0].model.classes
        self._rules: OlderRules | _TodaysRules
        try:
            if "gate" in about:
                self._rules = _TodaysRules(about, {each.name: each.model for each in self._decoders}, name)
            else:
                device = stimulator_kind(about["configuration"]["stimulator"], name).capabilities
                self._rules = OlderRules(about, device, self._decoders[0].model, name)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        self._waiting: deque[dict[str, Any]] = deque()
        self._frames = self._decisions_differing = self._amplitudes_differing = 0
        self._first_difference_s: float | None = None
        self.differs_without_cause = False
        """Whether anything differed before the first frame that is not in the files."""

    def pieces(self) -> Iterator[Replayed]:
        """Go through the session, once."""
        for piece in self.session.pieces():
            yield self._again(piece)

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
        tracks, gaits, codes = piece.tracks, {}, []
        decisions = np.zeros(len(piece.frames), np.bool_)
        for decoder in self._decoders:
            track = tracks[decoder.number]
            gaits[decoder.name] = decoder.gaits(track)
            codes.append(np.array([gait.code for gait in gaits[decoder.name]], np.int64))
            then = np.array([*track.about["classes"], ""])[track.codes]
            decisions |= np.array([*decoder.model.classes, ""])[codes[-1]] != then
        replayed = Replayed(piece, codes[0], np.zeros_like(piece.sent_ua), np.zeros_like(piece.sham_ua))
        amplitudes = self._pulses_again(replayed, gaits)
        amplitudes |= ((replayed.sent_ua != piece.sent_ua) | (replayed.sham_ua != piece.sham_ua)).any(axis=1)
        self._count(piece, decisions, amplitudes)
        return replayed

    def _pulses_again(self, replayed: Replayed, gaits: Mapping[str, Sequence[GaitState]]) -> np.ndarray:
        """Fill in the currents. Returns for each frame whether a pulse differs in some other way."""
        piece, rules = replayed.piece, self._rules
        self._waiting = deque(sorted([*self._waiting, *piece.events], key=lambda event: event["frame"]))
        differs = np.zeros(len(piece.frames), np.bool_)
        firsts, stops = np.searchsorted(piece.pulses["frame"], [piece.frames, piece.frames + 1])
        for row, (frame, (clock_s, late_s, _)) in enumerate(zip(piece.frames.tolist(), piece.timing.tolist())):
            while self._waiting and self._waiting[0]["frame"] <= frame:
                rules.command(self._waiting.popleft())
            now, stored = (
                {name: each[row] for name, each in gaits.items()},
                list(piece.pulses[firsts[row] : stops[row]]),
            )
            ahead = frame + piece.about["frames_ahead"]
            if isinstance(rules, OlderRules):
                withheld = any(pulse["fate"] == Fate.WITHHELD for pulse in stored)
                sent_ua, sham_ua = rules.currents_ua(ahead, now[ONLY_DECODER], late_s, clock_s, withheld)
            else:
                sent_ua, sham_ua, differs[row] = rules.pulses(ahead, now, late_s, stored)
            replayed.sent_ua[row], replayed.sham_ua[row] = sent_ua, sham_ua
        return differs

    def _count(self, piece: Piece, decisions: np.ndarray, amplitudes: np.ndarray) -> None:
        differing = np.flatnonzero(decisions | amplitudes)
        if len(differing) and self._first_difference_s is None:
            self._first_difference_s = float(piece.times[differing[0]])
            self.differs_without_cause = bool(piece.frames[differing[0]] == self._frames + differing[0])
        self._frames += len(piece.frames)
        self._decisions_differing += int(decisions.sum())
        self._amplitudes_differing += int(amplitudes.sum())


def _decoders(tracks: Sequence[TrackHeader], model: Model | None, name: str) -> list[_DecodedAgain]:
    """Another model takes the place of the decoder that read most of its channels, and comes first."""
    replaced, decoders = None, []
    if model:
        wanted = set(map(fold, model.channels))
        shares = [
            [len(wanted & set(map(fold, names))) for names in (each["channels"], each["decoded"])] for each in tracks
        ]
        replaced = shares.index(max(shares))
        model.check_rate(tracks[replaced]["rate_hz"], name)
        decoders.append(_DecodedAgain(replaced, tracks[replaced]["decoder"] or ONLY_DECODER, model))
    for number, track in enumerate(tracks):
        if track["model"] and track["decoder"] and number != replaced:
            decoders.append(_DecodedAgain(number, track["decoder"], loads(track["model"], name)))
    require(decoders, f"{name}: was recorded without a model; name one with --model")
    return decoders


def replay(session: Session | SessionReader, model: Model | None = None) -> Replay:
    """A replay that has gone through the whole session."""
    result = Replay(session, model)
    deque(result.pieces(), maxlen=0)
    return result
