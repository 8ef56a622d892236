"""Which session file a run is writing, and what its header says."""

from collections.abc import Callable, Mapping
from importlib.metadata import version

from rtgait.messages.events import Event
from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import FrameRecord
from rtgait.rig.plan import Plan, TrackPlan
from rtgait.rig.rig import Rig
from rtgait.service.recorder.recorder import Recorder
from rtgait.sessions.header import SessionHeader, TrackHeader


class Sessions:
    """The sessions of one run, one after another. Without `record_to`, every method does nothing."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self.settings = rig.config.tables.session
        """With the subject and the visit that a new session was last given."""
        self._started: list[Recorder] = []
        self._recorder: Recorder | None = None

    @property
    def recording(self) -> bool:
        return bool(self._rig.config.tables.daemon.record_to)

    @property
    def file(self) -> str | None:
        return self._recorder.file if self._recorder else None

    def prepare(self) -> None:
        """Have a live recorder for the next `begin`. Starting one takes time, so the loop's thread never calls it."""
        folder = self._rig.config.tables.daemon.record_to
        if folder and not (self._started and self._started[-1].alive):
            self._started.append(Recorder(self._rig.config.path(folder)))

    def begin(self, model_texts: Mapping[str, str], rules: dict[str, str]) -> None:
        if self._started:
            self._recorder = self._started[-1]
            self._recorder.begin(self._about(model_texts, rules))

    def confirm(self) -> None:
        """Before the loop starts: wait until the first file exists."""
        if self._recorder:
            self._recorder.confirm()

    def frames(self, records: list[FrameRecord]) -> None:
        if self._recorder and records:
            self._recorder.frames(records)

    def event(self, event: Event) -> None:
        if self._recorder:
            self._recorder.event(event)

    def receipt(self) -> Callable[[], bool]:
        """Tells whether every event so far has reached the file."""
        assert self._recorder
        return self._recorder.receipt()

    @property
    def frames_not_stored(self) -> int:
        """Right once `close` has returned."""
        return self._rig.loop.frames - sum(each.frames_stored for each in self._started) if self._started else 0

    def alarms(self) -> list[Fault]:
        message = self._recorder.alarm() if self._recorder else None
        return [Fault("recording_failed", message)] if message else []

    def end(self) -> None:
        if self._recorder:
            self._recorder.end(self._rig.loop.frames)

    def close(self) -> None:
        for recorder in self._started:
            recorder.close()

    def _about(self, model_texts: Mapping[str, str], rules: dict[str, str]) -> SessionHeader:
        rig, plan, policy = self._rig, self._rig.plan, self._rig.loop.parts.policy
        tables = rig.config.tables
        first, *others = [_track_header(track, plan, model_texts) for track in plan.tracks]
        in_force = {
            "channel": [channel.model_dump() for channel in policy.settings],
            "stimulator": rig.config.stimulator.model_dump(),
            "session": self.settings.model_dump(),
            # Programs that were written for one source and one model find the first here.
            "source": next(iter(tables.sources.values())),
            "model": next((decoder.model for decoder in tables.decoders.values()), None),
        }
        return {
            **first,
            "rtgait": version("rtgait"),
            "first_frame": rig.loop.frames,
            "marker": tables.blanking.marker,
            "stimulated": [channel.name for channel in policy.settings],
            "driven_by": [policy.protocol.decoder_of(channel) for channel in policy.settings],
            "pulse_hz": plan.timing.pulse_hz,
            "frames_ahead": rig.guard.frames_ahead,
            "lead_s": plan.protocol.lead_s,
            "configuration": tables.model_dump() | in_force,
            "written_channels": [channel.model_dump() for channel in policy.protocol.channels],
            "gate": policy.gate.saved(),
            "warnings": plan.warnings(),
            "rules": rules,
            "tracks": others,
        }


def _track_header(track: TrackPlan, plan: Plan, model_texts: Mapping[str, str]) -> TrackHeader:
    source, model = track.pipeline.source, track.pipeline.model
    return {
        "source": track.source,
        "decoder": track.decoder,
        "backup": plan.protocol.backups.get(track.decoder or ""),
        "rate_hz": source.rate_hz,
        "nominal_hz": source.nominal_hz,
        "channels": source.channels,
        "units": source.units,
        "decoded": [source.channels[column] for column in track.pipeline.columns()] if model else [],
        "classes": model.classes if model else (),
        "outputs": model.output_names if model else (),
        "model": model_texts.get(track.decoder or ""),
    }
