"""A session as XDF chunks. docs/formats.md describes the streams.

pyxdf only reads, and the file must be valid after every write, so the chunks are packed here.
"""

import json
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from rtgait.frames import FRAME_HZ, frame_start
from rtgait.recordings.frame_record import FrameRecord

MAGIC = b"XDF:"
VERSION = 1
BLANKED, MISSING = 1, 2


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    STREAM_FOOTER = 6


class Stream(IntEnum):
    SIGNAL = 1
    FLAGS = 2
    DECISIONS = 3
    TIMING = 4
    PULSES = 5
    EVENTS = 6


def _chunk(tag: Tag, content: bytes) -> bytes:
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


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


def _rows(stream: Stream, time_s: float, rows: np.ndarray) -> bytes:
    """Evenly spaced rows: only the first needs its time."""
    packed = np.zeros((len(rows), 1 + rows[0].nbytes), dtype=np.uint8)
    packed[:, 1:] = np.ascontiguousarray(rows).view(np.uint8).reshape(len(rows), -1)
    return _chunk(Tag.SAMPLES, struct.pack("<IBIBd", stream, 4, len(rows), 8, time_s) + packed.tobytes()[1:])


class SessionEncoder:
    """`about` holds at least rate_hz, nominal_hz, channels, outputs, stimulated and first_frame."""

    def __init__(self, about: dict[str, Any]) -> None:
        self._about = about
        self._first, self._rate_hz, self._nominal_hz = about["first_frame"], about["rate_hz"], about["nominal_hz"]
        frame_hz = FRAME_HZ * self._rate_hz / self._nominal_hz
        pulses = [f"{kind}_ua {name}" for kind in ("offered", "sent") for name in about["stimulated"]]
        streams = {
            Stream.SIGNAL: ("float32", self._rate_hz, about["channels"]),
            Stream.FLAGS: ("int8", self._rate_hz, ["1 blanked + 2 missing"]),
            Stream.DECISIONS: ("double64", frame_hz, ["frame", "class", *about["outputs"]]),
            Stream.TIMING: ("double64", frame_hz, ["clock_s", "decided_s", "latency_s"]),
            Stream.PULSES: ("double64", frame_hz, pulses),
            Stream.EVENTS: ("string", 0, ["json"]),
        }
        self._streams = {stream: form for stream, form in streams.items() if form[2]}

    def _time(self, frame: int) -> float:
        """When a frame of the run starts, on the session's sample clock."""
        return frame_start(frame - self._first, self._nominal_hz) / self._rate_hz

    def header(self) -> bytes:
        info = _info(version="1.0", rtgait_session=VERSION, rtgait=json.dumps(self._about))
        data = MAGIC + _chunk(Tag.FILE_HEADER, _xml(info))
        for stream, (kind, rate_hz, labels) in self._streams.items():
            name = stream.name.lower()
            info = _info(name=name, type="Markers" if kind == "string" else name, channel_count=len(labels))
            info.extend(_info(nominal_srate=rate_hz, channel_format=kind, source_id="rtgait", created_at=0))
            channels = SubElement(SubElement(info, "desc"), "channels")
            for label in labels:
                SubElement(SubElement(channels, "channel"), "label").text = _printable(label)
            data += _chunk(Tag.STREAM_HEADER, struct.pack("<I", stream) + _xml(info))
            data += _chunk(Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, 0, 0))
        return data

    def frames(self, records: Sequence[FrameRecord]) -> bytes:
        """Frames that follow each other. Timing comes last, so a reader knows that a frame with timing is whole."""
        start_s, end_s = self._time(records[0].number), self._time(records[0].number + 1) - 1 / self._rate_hz
        samples = np.concatenate([each.samples for each in records])
        data = b""
        if len(samples):
            flags = [
                each.blanked * BLANKED + (0 if each.missing is None else each.missing * MISSING) for each in records
            ]
            data += _rows(Stream.SIGNAL, start_s, samples) + _rows(
                Stream.FLAGS, start_s, np.hstack(flags).astype(np.int8)
            )
        rows = [(each.number - self._first, each.code, *each.outputs) for each in records]
        data += _rows(Stream.DECISIONS, end_s, np.array(rows, dtype=np.float64))
        if Stream.PULSES in self._streams:
            data += _rows(Stream.PULSES, end_s, np.array([each.offered_ua + each.sent_ua for each in records]))
        timing = [(each.clock_s, each.decided_s, each.latency_s) for each in records]
        return data + _rows(Stream.TIMING, end_s, np.array(timing))

    def event(self, event: dict[str, Any]) -> bytes:
        text = json.dumps(event | {"frame": event["frame"] - self._first}).encode()
        sample = struct.pack("<IBIBdBI", Stream.EVENTS, 4, 1, 8, self._time(event["frame"]), 4, len(text))
        return _chunk(Tag.SAMPLES, sample + text)

    def footer(self, end_frame: int) -> bytes:
        info = _xml(_info(first_timestamp=0.0, last_timestamp=self._time(end_frame)))
        return b"".join(_chunk(Tag.STREAM_FOOTER, struct.pack("<I", stream) + info) for stream in self._streams)
