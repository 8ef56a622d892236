"""A session as XDF chunks.

pyxdf only reads, and the file must be valid after every write, so the chunks are packed here.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from rtgait.frames import FRAME_HZ, frame_start
from rtgait.messages.frame_record import FrameRecord, TrackRecord
from rtgait.sessions.layout import (
    BATCH_START,
    BLANKED,
    MAGIC,
    MISSING,
    PULSE_COLUMNS,
    SAMPLES_HEAD,
    VERSION,
    Stream,
    Tag,
    chunk,
    forms,
)

_DECLARED_WHEN_USED = ("cleaned", "spare_header", "every_pulse")
"""Some viewers stumble over a stream with no sample."""
_PULSE = struct.Struct(f"<{len(PULSE_COLUMNS)}d")


class Extent(NamedTuple):
    """What a stream holds so far, for its footer."""

    rows: int = 0
    first_s: float = 0.0
    last_s: float = 0.0


def _info(**fields: object) -> Element:
    info = Element("info")
    for name, value in fields.items():
        SubElement(info, name).text = str(value)
    return info


def _xml(info: Element) -> bytes:
    return b'<?xml version="1.0"?>' + tostring(info)


def _printable(text: str) -> str:
    """XML cannot hold control characters. The exact names are in the session's JSON."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


class SessionEncoder:
    """Makes the bytes of one file of a session, and counts what it has made.

    `about` holds at least rate_hz, nominal_hz, channels, outputs, stimulated and first_frame, which is the run's number
    for the session's frame 0. A later file also has `part`, `part_first_frame` and `events_before`.
    """

    def __init__(self, about: Mapping[str, Any]) -> None:
        self._about = about
        self._first, self._rate_hz, self._nominal_hz = about["first_frame"], about["rate_hz"], about["nominal_hz"]
        self._forms = forms(about, FRAME_HZ * self._rate_hz / self._nominal_hz)
        self.extents: dict[int, Extent] = {}
        """Of each stream declared so far. A caller whose write has failed puts back a copy from before it."""

    @property
    def events(self) -> int:
        """The session's events so far, in this file and those before it."""
        return self._about.get("events_before", 0) + self.extents.get(Stream.EVENTS, Extent()).rows

    def header(self) -> bytes:
        data = MAGIC + chunk(Tag.FILE_HEADER, self._file_header()) + self._declare(Stream.CHECKS)
        others = [stream for stream, form in self._forms.items() if not form.name.startswith(_DECLARED_WHEN_USED)]
        return data + self._batch(b"".join(map(self._declare, others)))

    def spare_header(self) -> bytes:
        """Nothing can be read without the header, so a copy goes further into the file."""
        return self._batch(self._text(Stream.SPARE_HEADER, self._now_s, self._file_header()))

    def frames(self, records: Sequence[FrameRecord]) -> bytes:
        """Frames that follow each other."""
        start_s, end_s = self._time(records[0].number), self._time(records[0].number + 1) - 1 / self._rate_hz
        none_sham, none_measured = (0.0,) * len(records[0].sent_ua), (math.nan,) * len(records[0].sent_ua)
        by_frame = {
            Stream.DECISIONS: [(each.number - self._first, each.code, *each.outputs) for each in records],
            Stream.PULSES: [each.offered_ua + each.sent_ua for each in records],
            Stream.DETAILS: [
                (each.progress, each.block, each.cleaned is not None)
                + (each.sham_ua or none_sham)
                + (each.measured_ua or none_measured)
                for each in records
            ],
            Stream.TIMING: [(each.clock_s, each.decided_s, each.latency_s) for each in records],
        }
        chunks = [
            *self._signals(0, start_s, records),
            *(self._rows(stream, end_s, rows) for stream, rows in by_frame.items() if stream in self._forms),
            *self._pulses(records),
        ]
        for number, track in enumerate(zip(*(each.tracks for each in records)), 1):
            chunks += self._further_track(number, track, records[0].number, end_s)
        return self._batch(b"".join(chunks))

    def _further_track(self, number: int, track: Sequence[TrackRecord], first_frame: int, end_s: float) -> list[bytes]:
        """Its samples are stamped with the session's clock, so its source's drift and delay are taken out."""
        rate_hz, count = self._forms[Stream.FLAGS.of(number)].rate_hz, sum(len(each.samples) for each in track)
        start_s = self._time(first_frame + len(track)) - track[-1].behind_s - count / rate_hz
        rows = [
            (
                each.first_sample,
                len(each.samples),
                each.behind_s,
                each.code,
                each.progress,
                each.cleaned is not None,
                *each.outputs,
            )
            for each in track
        ]
        return [*self._signals(number, start_s, track), self._rows(Stream.DECISIONS.of(number), end_s, rows)]

    def _signals(self, track: int, start_s: float, records: Sequence[FrameRecord | TrackRecord]) -> list[bytes]:
        """A track's samples, their flags, and the stretches from which a response was subtracted."""
        signal, flagged, chunks = Stream.SIGNAL.of(track), Stream.FLAGS.of(track), []
        if signal in self._forms:
            chunks.append(self._rows(signal, start_s, np.concatenate([each.samples for each in records])))
        flags = [
            each.blanked if each.missing is None else each.blanked * BLANKED + each.missing * MISSING
            for each in records
        ]
        chunks.append(self._rows(flagged, start_s, np.concatenate(flags)))
        for is_cleaned, group in groupby(records, lambda record: record.cleaned is not None):
            samples = [each.samples if each.cleaned is None else each.cleaned for each in group]
            if is_cleaned:
                chunks.append(self._rows(Stream.CLEANED.of(track), start_s, np.concatenate(samples)))
            start_s += sum(map(len, samples)) / self._forms[flagged].rate_hz
        return chunks

    def _pulses(self, records: Sequence[FrameRecord]) -> list[bytes]:
        """A chunk for each, since only a chunk's first row has a time."""
        chunks = []
        for record in records:
            for channel, after_s, *rest in record.pulses:
                time_s = self._time(record.number + 1) + after_s
                row = _PULSE.pack(record.number - self._first, channel, time_s, *rest)
                chunks += [self._declare(Stream.EVERY_PULSE)]
                chunks += [chunk(Tag.SAMPLES, SAMPLES_HEAD.pack(Stream.EVERY_PULSE, 4, 1, 8, time_s) + row)]
                self._count(Stream.EVERY_PULSE, 1, time_s, time_s)
        return chunks

    def event(self, event: dict[str, Any]) -> bytes:
        events_before = self.events
        text = json.dumps(event | {"frame": event["frame"] - self._first}).encode()
        return self._batch(self._text(Stream.EVENTS, self._time(event["frame"]), text), events_before)

    def footer(self, end_frame: int, *, continued: bool = False) -> bytes:
        """`continued` says that the session goes on in another file."""
        time_s = self._now_s
        self._count(Stream.CHECKS, 1, time_s, time_s)
        footers = []
        for stream, extent in self.extents.items():
            info = _info(first_timestamp=extent.first_s, last_timestamp=extent.last_s, sample_count=extent.rows)
            info.extend(_info(end_frame=end_frame - self._first, continued=str(continued).lower()))
            footers.append(chunk(Tag.STREAM_FOOTER, struct.pack("<I", stream) + _xml(info)))
        return _sealed(b"".join(footers), time_s, self.events)

    def _time(self, frame: int) -> float:
        """When a frame of the run starts, on the session's sample clock."""
        return frame_start(frame - self._first, self._nominal_hz) / self._rate_hz

    @property
    def _now_s(self) -> float:
        """The time of the newest frame, for what has no time of its own."""
        newest = self.extents.get(Stream.TIMING, Extent())
        return newest.last_s if newest.rows else self._time(self._first + self._about.get("part_first_frame", 0))

    def _file_header(self) -> bytes:
        text = json.dumps(self._about)
        names = {"session_id": self._about.get("session_id", ""), "part": self._about.get("part", 1)}
        return _xml(_info(version="1.0", rtgait_session=VERSION, **names, crc32=zlib.crc32(text.encode()), rtgait=text))

    def _declare(self, stream: int) -> bytes:
        """The stream's header, unless the file has it."""
        if stream in self.extents:
            return b""
        self.extents[stream] = Extent()
        form = self._forms[stream]
        kind = "Markers" if stream == Stream.EVENTS else form.name.split()[0]
        info = _info(name=_printable(form.name), type=kind, channel_count=len(form.labels))
        info.extend(_info(nominal_srate=form.rate_hz, channel_format=form.value, source_id="rtgait", created_at=0))
        description = SubElement(info, "desc")
        channels = SubElement(description, "channels")
        for label in form.labels:
            SubElement(SubElement(channels, "channel"), "label").text = _printable(label)
        # Otherwise pyxdf spreads the times evenly over a gap of under a second.
        SubElement(SubElement(description, "synchronization"), "can_drop_samples").text = "true"
        header = chunk(Tag.STREAM_HEADER, struct.pack("<I", stream) + _xml(info))
        return header + chunk(Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, 0, 0))

    def _count(self, stream: int, rows: int, first_s: float, last_s: float) -> None:
        before = self.extents[stream]
        self.extents[stream] = Extent(before.rows + rows, before.first_s if before.rows else first_s, last_s)

    def _rows(self, stream: int, time_s: float, values: Any) -> bytes:
        """Evenly spaced rows: only the first needs its time, and a zero byte stands for that of each other."""
        count, form = len(values), self._forms[stream]
        if not count:  # A source slower than the frames leaves some of them empty.
            return b""
        declaration = self._declare(stream)
        self._count(stream, count, time_s, time_s + (count - 1) / form.rate_hz)
        rows = np.ascontiguousarray(values, form.dtype).view(np.uint8).reshape(count, -1)
        packed = np.zeros((count, 1 + rows.shape[1]), dtype=np.uint8)
        packed[:, 1:] = rows
        return declaration + chunk(Tag.SAMPLES, SAMPLES_HEAD.pack(stream, 4, count, 8, time_s) + packed.tobytes()[1:])

    def _text(self, stream: Stream, time_s: float, text: bytes) -> bytes:
        declaration = self._declare(stream)
        self._count(stream, 1, time_s, time_s)
        sample = SAMPLES_HEAD.pack(stream, 4, 1, 8, time_s) + struct.pack("<BI", 4, len(text)) + text
        return declaration + chunk(Tag.SAMPLES, sample)

    def _batch(self, chunks: bytes, events_before: int | None = None) -> bytes:
        time_s = self._now_s
        self._count(Stream.CHECKS, 1, time_s, time_s)
        return _sealed(chunks, time_s, self.events if events_before is None else events_before)


def _sealed(chunks: bytes, time_s: float, events_before: int) -> bytes:
    covered = struct.pack("<dd", len(chunks), events_before) + chunks
    return BATCH_START + struct.pack("<dd", time_s, zlib.crc32(covered)) + covered
