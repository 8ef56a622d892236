"""A recording, played in real time."""

from typing import Any, ClassVar

from pydantic import Field

from rtgait.recordings.options import ReadOptions
from rtgait.rig.source_kind import SourceKind
from rtgait.rig.wiring import Wiring
from rtgait.sources.playback import FileSource
from rtgait.sources.source import Source


class FileKind(SourceKind):
    """`kind = "file"`."""

    path: str
    repeat: bool = False
    study: str | None = None
    read: dict[str, Any] = Field({})
    hears_pulses: ClassVar[bool] = False

    @property
    def simulated(self) -> bool:
        return True

    def build(self, wiring: Wiring, needed: tuple[str, ...]) -> Source:
        from rtgait.sessions.reading import read_recording

        options = ReadOptions.combine(wiring.path(self.study) if self.study else None, self.read)
        marker = wiring.tables.blanking.marker
        needed = (*needed, marker) if needed and marker else needed
        recording = read_recording(wiring.path(self.path), options, channels=needed, labelled=False, keep_nan=True)
        return FileSource(recording, wiring.clock, repeat=self.repeat)
