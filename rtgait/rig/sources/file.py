"""A recording, played in real time."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from rtgait.errors import InputError, listing
from rtgait.recordings.names import fold
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Recording
from rtgait.rig.source_kind import SourceKind
from rtgait.rig.wiring import Wiring
from rtgait.sources.playback import FileSource
from rtgait.sources.source import Source

log = logging.getLogger(__name__)


class FileKind(SourceKind):
    """`kind = "file"`."""

    path: str
    """A recording to play in real time. The run ends with it."""
    repeat: bool = False
    """Play its whole seconds in a loop."""
    study: str | None = None
    """A [study file](recordings.md#study-files) that says how to read it."""
    read: dict[str, Any] = Field({})
    """A table of further reading options."""
    hears_pulses: ClassVar[bool] = False

    @property
    def simulated(self) -> bool:
        return True

    def build(self, wiring: Wiring, needed: tuple[str, ...]) -> Source:
        from rtgait.sessions.reading import recording_reader

        options = ReadOptions.combine(wiring.path(self.study) if self.study else None, self.read)
        marker = wiring.tables.blanking.marker
        read = recording_reader(wiring.path(self.path), options)
        recording = _with_the_rest(read((*needed, marker) if marker else needed), read) if needed else read(())
        return FileSource(recording, wiring.clock, repeat=self.repeat)


def _with_the_rest(needed: Recording, read: Callable[[tuple[str, ...]], Recording]) -> Recording:
    """Add the channels that no model uses, so that they are recorded. Their gaps never cost a decoder a sample."""
    try:
        whole = read(())
    except InputError as error:
        log.warning("only the channels that are decoded will be recorded: %s", error)
        return needed
    names = [name for name in whole.channels if fold(name) not in map(fold, needed.channels)]
    if not names:
        return needed
    if whole.rate_hz != needed.rate_hz or whole.time_of(np.array(0)) != needed.time_of(np.array(0)):
        log.warning("%s: %s are on another clock; to record them, give them a source", whole.name, listing(names))
        return needed
    rest = whole.with_channels(names).cut(0, len(needed))
    samples = np.full((len(needed), len(names)), np.nan, dtype=np.float32)
    samples[: len(rest)] = (
        rest.samples if rest.missing is None else np.where(rest.missing[:, None], np.nan, rest.samples)
    )
    return replace(
        needed,
        samples=np.hstack([needed.samples, samples]),
        channels=(*needed.channels, *names),
        units={**needed.units, **rest.units},
    )
