"""What the writer and the reader of a session agree on. docs/formats.md describes it.

A file is a header and then batches. A batch is one write: an XDF boundary chunk, one sample of the stream `checks`
with the length and checksum of the rest, and ordinary XDF chunks. Format 1 had only the ordinary chunks.

A track is a further decoder, or a further source that has none. A source's `signal` is stored once, stamped with the
first source's clock. A track's `decisions` have, for each frame: how many samples its source had given, how many came,
how many seconds they ended before the frame's (which records drift and delay), the class, the progress, 1 if it was
cleaned, and the probabilities. A later file starts on a whole second.
"""

import struct
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

from rtgait.sessions.header import signal_owners, tracks_of

MAGIC = b"XDF:"
VERSION = 3
_STREAMS_A_TRACK = 16
PULSE_COLUMNS = ("frame", "channel", "time_s", "asked_ua", "asked_us", "allowed_ua", "allowed_us", "in_burst", "fate")
TRACK_COLUMNS = ("first_sample", "samples", "behind_s", "class", "progress", "cleaned")
"""A further track has these in each frame, and then its decoder's outputs."""
BLANKED, MISSING = 1, 2
"""The bits of the stream `flags`."""


class Tag(IntEnum):
    """XDF's kinds of chunk."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


class Stream(IntEnum):
    """A session's streams. Those after EVENTS came with format 2, and EVERY_PULSE with format 3."""

    SIGNAL = 1
    FLAGS = 2
    DECISIONS = 3
    TIMING = 4
    PULSES = 5
    EVENTS = 6
    DETAILS = 7
    CLEANED = 8
    CHECKS = 9
    SPARE_HEADER = 10
    EVERY_PULSE = 11

    def of(self, track: int) -> int:
        """The number of this stream in a further track."""
        return _STREAMS_A_TRACK * track + self


CHUNK_HEAD = struct.Struct("<BIH")
"""4, which is the size of the length; the length of the tag and the content; the tag."""
SAMPLES_HEAD = struct.Struct("<IBIBd")
"""The stream; 4; the number of rows; 8, which is the size of a time; the first row's time."""
CHECK = struct.Struct("<ddd")
"""The CRC-32 of all that follows it in the batch; the bytes after this sample; the session's earlier events."""


def chunk(tag: Tag, content: bytes) -> bytes:
    return CHUNK_HEAD.pack(4, len(content) + 2, tag) + content


_BOUNDARY = chunk(Tag.BOUNDARY, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))
_CHECK_CHUNK = chunk(Tag.SAMPLES, SAMPLES_HEAD.pack(Stream.CHECKS, 4, 1, 8, 0.0) + CHECK.pack(0, 0, 0))
BATCH_START = _BOUNDARY + _CHECK_CHUNK[: -8 - CHECK.size]
"""The bytes that open every batch. Its time and its CHECK follow."""


class Form(NamedTuple):
    """What the header of one stream says."""

    value: str
    rate_hz: float
    labels: list[str]
    name: str = ""

    @property
    def dtype(self) -> str:
        return {"float32": "<f4", "double64": "<f8", "int8": "i1"}[self.value]


def forms(about: Mapping[str, Any], frame_hz: float) -> dict[int, Form]:
    """Every stream that a session with this header can have."""
    rate_hz, outputs = about["rate_hz"], about["stimulated"]

    def currents(*kinds: str) -> list[str]:
        return [f"{kind}_ua {name}" for kind in kinds for name in outputs]

    every = {
        Stream.SIGNAL: Form("float32", rate_hz, list(about["channels"])),
        Stream.FLAGS: Form("int8", rate_hz, ["1 blanked + 2 missing"]),
        Stream.DECISIONS: Form("double64", frame_hz, ["frame", "class", *about["outputs"]]),
        Stream.TIMING: Form("double64", frame_hz, ["clock_s", "decided_s", "latency_s"]),
        Stream.PULSES: Form("double64", frame_hz, currents("offered", "sent")),
        Stream.EVENTS: Form("string", 0, ["json"]),
        Stream.DETAILS: Form("double64", frame_hz, ["progress", "block", "cleaned", *currents("sham", "measured")]),
        Stream.CLEANED: Form("float32", rate_hz, list(about.get("decoded", ()))),
        Stream.CHECKS: Form("double64", 0, ["crc32", "bytes", "events_before"]),
        Stream.SPARE_HEADER: Form("string", 0, ["xml"]),
        Stream.EVERY_PULSE: Form("double64", 0, list(PULSE_COLUMNS)),
    }
    named: dict[int, Form] = {stream: form._replace(name=stream.name.lower()) for stream, form in every.items()}
    tracks = tracks_of(about)
    for number, (track, owner) in enumerate(zip(tracks, signal_owners(tracks))):
        rate_hz, name = track["rate_hz"], track["decoder"] or track["source"]
        further = {
            Stream.SIGNAL: Form(
                "float32", rate_hz, list(track["channels"]) if owner == number else [], track["source"]
            ),
            Stream.FLAGS: every[Stream.FLAGS]._replace(rate_hz=rate_hz, name=name),
            Stream.DECISIONS: Form("double64", frame_hz, [*TRACK_COLUMNS, *track["outputs"]], name),
            Stream.CLEANED: Form("float32", rate_hz, list(track["decoded"]), name),
        }
        for stream, form in further.items() if number else ():
            named[stream.of(number)] = form._replace(name=f"{stream.name.lower()} {form.name}")
    return {stream: form for stream, form in named.items() if form.labels}
