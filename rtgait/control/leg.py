"""A decoder that channels can name, with the backup that checks it and can take over."""

from rtgait.control.second_opinion import MOST_UNMATCHED, SWINGS_COMPARED, SecondOpinion, Stillness
from rtgait.control.tracks import Track
from rtgait.messages.events import Takeover
from rtgait.messages.fault import Fault
from rtgait.recordings.strides import StrideCounter

SWING = "swing"
_UNFIT = "signal_unfit"


def _stillness_of(track: Track) -> Stillness:
    """Live electrodes are never still. A switch or an IMU is in standing, where one stray swing must not count."""
    decoder = track.pipeline.decoder
    return Stillness(steps_needed=1 if decoder and decoder.model.levels is not None else 2)


class Leg:
    """Which of its two decoders leads, its strides by that one, and whether the two agree."""

    def __init__(self, name: str, first: Track, backup: Track | None = None) -> None:
        self.name, self.first, self.backup = name, first, backup
        self.leading = first
        self.strides = StrideCounter()
        self._opinion = SecondOpinion()
        self._why_taken_over: Fault | None = None
        pairs = [(first, backup), (backup, first)] if backup else []
        self._stillnesses = [(track, other, _stillness_of(track)) for track, other in pairs]

    def choose_leader(self, armed: bool) -> Takeover | None:
        """The backup leads from when the first one fails. While armed it hands back only if it fails itself."""
        first, backup = self.first, self.backup
        if backup is None:
            return None
        if self.leading is first and first.fault and not backup.fault and backup.phase:
            self.leading, self._why_taken_over = backup, first.fault
        elif self.leading is backup and not first.fault and (backup.fault or not armed):
            self.leading, self._why_taken_over = first, None
        else:
            return None
        return Takeover(self.name, str(self.leading.name))

    def follow(self) -> None:
        """Call it once a frame, after `choose_leader`."""
        self.strides.add(self.leading.in_contact)
        if self.backup is None:
            return
        self._look_for_stillness()
        if self.backup.fault or (self.first.fault and self.first.fault.name != _UNFIT):
            self._opinion.forget()
        else:
            self._opinion.add(self.first.phase == SWING, self.backup.phase == SWING)

    def _look_for_stillness(self) -> None:
        for track, other, stillness in self._stillnesses:
            was_stopped = stillness.stopped
            stillness.add(track.pipeline.silent, other.phase == SWING and not other.fault)
            if stillness.stopped != was_stopped:
                cause = f"its signal holds still while {other.name!r} sees steps; check its sensors and their leads"
                track.stopped = Fault("signal_flat", cause) if stillness.stopped else None

    @property
    def disagreement(self) -> Fault | None:
        """In the frame that shows it. A decoder that was replaced counts only if it follows the other leg."""
        opinion = self._opinion
        if any(track.pipeline.silent for track, _, _ in self._stillnesses):
            return None  # If that is a failure, the other's next steps show it.
        if not (opinion.disagreed if self.leading is self.first else opinion.both_disagreed):
            return None
        return self._disagreeing()

    def _disagreeing(self) -> Fault:
        assert self.backup
        return Fault(
            "decoders_disagree",
            f"the decoders {self.name!r} and {self.backup.name!r} disagreed on {MOST_UNMATCHED + 1} of the last "
            f"{SWINGS_COMPARED} steps; check that both follow the same leg, and that no leads are exchanged",
        )

    def forget_faults(self) -> None:
        self._opinion.forget()
        for track, _, stillness in self._stillnesses:
            stillness.forget()
            track.stopped = None

    @property
    def second_opinion(self) -> str:
        if self.backup is None:
            return "none: left and right are not checked"
        return "none: a signal has failed" if self.first.fault or self.backup.fault else self._opinion.verdict

    @property
    def alarms(self) -> list[Fault]:
        if cause := self._why_taken_over:
            message = f"{self.leading.name!r} has taken over from {self.name!r} until the next disarm: {cause.message}"
            return [Fault("backup_in_use", message)]
        return [self._disagreeing()] if self.second_opinion == "disagrees" else []
