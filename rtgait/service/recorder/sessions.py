"""Which session file a run is writing, and what its header says."""

from importlib.metadata import version
from typing import Any

from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import FrameRecord
from rtgait.rig.rig import Rig
from rtgait.service.recorder.recorder import Recorder


class Sessions:
    """The sessions of one run, one after another. Without `record_to`, every method does nothing."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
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

    def begin(self, model_text: str | None) -> None:
        if self._started:
            self._recorder = self._started[-1]
            self._recorder.begin(self._about(model_text))

    def confirm(self) -> None:
        """Before the loop starts: wait until the first file exists."""
        if self._recorder:
            self._recorder.confirm()

    def frames(self, records: list[FrameRecord]) -> None:
        if self._recorder and records:
            self._recorder.frames(records)

    def event(self, event: dict[str, Any]) -> None:
        if self._recorder:
            self._recorder.event(event)

    def alarms(self) -> list[Fault]:
        message = self._recorder.alarm() if self._recorder else None
        return [Fault("recording_failed", message)] if message else []

    def end(self) -> None:
        if self._recorder:
            self._recorder.end(self._rig.loop.frames)

    def close(self) -> None:
        for recorder in self._started:
            recorder.close()

    def _about(self, model_text: str | None) -> dict[str, Any]:
        rig, loop = self._rig, self._rig.loop
        decoder = loop.pipeline.decoder
        classes = decoder.model.classes if decoder else ()
        channels = [drive.channel.model_dump() for drive in loop.stage.drives]
        in_force = {"channel": channels, "stimulator": rig.config.stimulator.model_dump()}
        return {
            "rtgait": version("rtgait"),
            "first_frame": loop.frames,
            "rate_hz": rig.source.rate_hz,
            "nominal_hz": rig.source.nominal_hz,
            "channels": rig.source.channels,
            "decoded": [rig.source.channels[column] for column in rig.plan.columns()] if decoder else [],
            "marker": rig.config.tables.blanking.marker,
            "classes": classes,
            "outputs": [f"p_{name}" for name in classes] + ["value"] * bool(decoder and decoder.has_value),
            "stimulated": [channel["name"] for channel in channels],
            "pulse_hz": rig.plan.timing.pulse_hz,
            "frames_ahead": rig.guard.frames_ahead,
            "configuration": rig.config.tables.model_dump() | in_force,
            "written_channels": [channel.model_dump() for channel in rig.config.tables.channel] if decoder else [],
            "output_stage": loop.stage.saved(),
            "warnings": rig.plan.warnings(),
            "model": model_text,
        }
