"""Walking through one file of a session in little memory, and telling its sound bytes from its damaged ones."""

import json
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree.ElementTree import ParseError, fromstring

import numpy as np

from rtgait.errors import InputError, require
from rtgait.frames import FRAME_HZ, frame_start, nominal_rate
from rtgait.sessions.events import readable
from rtgait.sessions.layout import BATCH_START, CHECK, CHUNK_HEAD, MAGIC, SAMPLES_HEAD, VERSION, Stream, Tag, forms

_LONGEST_BYTES = 128 * 2**20
"""No header, chunk or batch is longer. A damaged length must not fill the memory."""
_SEARCH_BYTES = 2**20
_BATCH_HEAD_BYTES = len(BATCH_START) + 8 + CHECK.size
_BATCH = re.compile(re.escape(BATCH_START))
_CHUNK_OF_FORMAT_1 = re.compile(
    rb"\x04....(\x03\x00[\x01-\x06]\x00\x00\x00\x04....\x08|\x06\x00[\x01-\x06]\x00\x00\x00<)", re.S
)
_TEXT_AT = 6
"""In the rows of a stream of strings, after the last byte of the time and the text's length."""
_HEADER_KEYS = {"rtgait", "channels", "marker", "classes", "outputs", "pulse_hz", "frames_ahead", "model"}
_EVENT_KEYS = {
    "mark": {"text"},
    "fault": {"name", "message"},
    "set": {"channel"},
    "test": {"channel", "current_ua", "seconds"},
}
_UNPARSED = (AttributeError, ValueError, TypeError, OverflowError, ParseError, LookupError, struct.error)


class Header(NamedTuple):
    """What a file says of its session."""

    version: int
    about: dict[str, Any]
    end: int
    """The byte after it, or 0 if it is damaged and its spare copy was read."""
    file_bytes: int
    """The file's size at that moment. Whatever a run adds later is not read."""


class Damaged(NamedTuple):
    """Bytes that were passed over."""

    start: int
    stop: int


@dataclass
class Batch:
    """One sound write: some frames, an event, or the footers."""

    rows: dict[int, list[bytes]] = field(default_factory=dict)
    """Each stream's chunks. One byte that is no part of a row stands before every row."""
    events_before: int | None = None
    footer: bytes | None = None

    def add(self, tag: int, content: bytes) -> None:
        if tag == Tag.SAMPLES:
            self.rows.setdefault(int.from_bytes(content[:4], "little"), []).append(content[SAMPLES_HEAD.size - 1 :])
        elif tag == Tag.STREAM_FOOTER:
            self.footer = content[4:]

    def frames(self, row_bytes: int) -> range:
        """`row_bytes` is the size of a row of decisions."""
        if Stream.DECISIONS not in self.rows:
            return range(0)
        [rows] = self.rows[Stream.DECISIONS]
        first = int(struct.unpack_from("<d", rows, 1)[0])
        return range(first, first + len(rows) // (1 + row_bytes))

    def events(self) -> list[dict[str, Any]]:
        texts = (rows[_TEXT_AT:].decode("utf-8", "surrogateescape") for rows in self.rows.get(Stream.EVENTS, ()))
        return [readable(json.loads(text)) for text in texts]


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        head = file.read(len(MAGIC) + CHUNK_HEAD.size)
        length = CHUNK_HEAD.unpack_from(head.ljust(16), len(MAGIC))[1] - 2
        if head.startswith(MAGIC) and 0 < length < _LONGEST_BYTES and (found := _parsed(file.read(length))):
            header = Header(*found, file.tell(), file.seek(0, 2))
        else:
            header = _spare_header(file, path)
    require(header.version <= VERSION, f"{path}: has session format {header.version}; upgrade rtgait")
    return header


def _parsed(xml: bytes) -> tuple[int, dict[str, Any]] | None:
    """The version and the description, or None if the header is damaged."""
    with suppress(*_UNPARSED):
        info = fromstring(xml)
        version, text, crc = (
            int(info.findtext("rtgait_session", "")),
            info.findtext("rtgait", ""),
            info.findtext("crc32"),
        )
        if version > VERSION:
            return version, {}
        is_sound = crc is None if version == 1 else int(crc or "") == zlib.crc32(text.encode())
        about = readable(json.loads(text))
        if is_sound and (version > 1 or _is_plausible(about)):
            return version, about
    return None


def _is_plausible(about: dict[str, Any]) -> bool:
    """For format 1, which has no checksum."""
    datetime.fromisoformat(about["started"])
    channels = about["configuration"]["channel"]
    return (
        about.keys() >= _HEADER_KEYS
        and "kind" in about["configuration"]["source"]
        and [channel["name"] for channel in channels] == about["stimulated"]
        and all(channel.keys() >= {"threshold_ua", "phase_width_us", "gap_us"} for channel in channels)
        and about["nominal_hz"] == nominal_rate(about["rate_hz"])
    )


def _spare_header(file: BinaryIO, path: Path) -> Header:
    size = file.seek(0, 2)
    for batch in _sealed_batches(file, 0, size):
        copies = batch.rows.get(Stream.SPARE_HEADER, ()) if isinstance(batch, Batch) else ()
        for rows in copies:
            if found := _parsed(rows[_TEXT_AT:]):
                return Header(*found, 0, size)
    raise InputError(f"{path}: the session cannot be read (its header is damaged or cut short); use another copy")


def scan(path: Path, header: Header) -> Iterator[Batch | Damaged]:
    """All that follows the header. An end that a kill or a power cut left unfinished is not damage."""
    with path.open("rb", buffering=_SEARCH_BYTES) as file:
        if header.version == 1:
            yield from _Format1(file, header.about).batches(header.end, header.file_bytes)
            return
        # Only the header of the stream `checks` stands between the file's header and the first batch.
        file.seek(header.end)
        start = header.end + 5 + CHUNK_HEAD.unpack(file.read(CHUNK_HEAD.size).ljust(CHUNK_HEAD.size))[1]
        start += CHUNK_HEAD.size + struct.calcsize("<Idd")
        first = _find(file, _BATCH, header.end)
        if first is not None and (first != start or not header.end):
            yield Damaged(header.end, first)
        yield from _sealed_batches(file, header.end if first is None else first, header.file_bytes)


def _find(file: BinaryIO, pattern: re.Pattern[bytes], start: int) -> int | None:
    overlap = len(BATCH_START)
    while True:
        file.seek(start)
        block = file.read(_SEARCH_BYTES)
        if found := pattern.search(block):
            return start + found.start()
        if len(block) < _SEARCH_BYTES:
            return None
        start += _SEARCH_BYTES - overlap


def _is_unfinished(file: BinaryIO, stop: int) -> bool:
    """Whether the file ends before `stop`, or has only zeros from there on, as a power cut can leave them."""
    file.seek(stop - 1)
    return not any(block.strip(b"\0") for block in iter(lambda: file.read(_SEARCH_BYTES), b""))


def _sealed_batches(file: BinaryIO, place: int, size: int) -> Iterator[Batch | Damaged]:
    while place < size:
        batch, stop = _sealed_batch(file, place)
        if batch and stop <= size:
            yield batch
            place = stop
            continue
        again = _find(file, _BATCH, place + 1)
        if stop > size and (batch or again is None or again >= size):
            return
        if again is None and _is_unfinished(file, stop):
            return
        yield Damaged(place, again or size)
        place = again or size


def _sealed_batch(file: BinaryIO, place: int) -> tuple[Batch | None, int]:
    """The batch at this place if its checksum is right, and where it claims to end."""
    file.seek(place)
    head, stop = file.read(_BATCH_HEAD_BYTES), place + _BATCH_HEAD_BYTES
    if len(head) < _BATCH_HEAD_BYTES or not head.startswith(BATCH_START):
        return None, stop
    crc, length, events_before = CHECK.unpack(head[-CHECK.size :])
    if not 0 <= length <= _LONGEST_BYTES:
        return None, stop
    body = file.read(int(length))
    stop += int(length)
    if zlib.crc32(body, zlib.crc32(head[-CHECK.size + 8 :])) != crc:
        return None, stop
    batch, at = Batch(events_before=int(events_before)), 0
    while at < len(body):
        _, length, tag = CHUNK_HEAD.unpack_from(body, at)
        batch.add(tag, body[at + CHUNK_HEAD.size : at + 5 + length])
        at += 5 + length
    return batch, stop


class _Format1:
    """Format 1 has no checksums. A write counts as sound if its chunks agree with each other in length and in time."""

    def __init__(self, file: BinaryIO, about: dict[str, Any]) -> None:
        self._file, self._about = file, about
        self._row_bytes = {
            stream: len(form.labels) * np.dtype(form.dtype).itemsize
            for stream, form in forms(about, FRAME_HZ).items()
            if stream < Stream.EVENTS
        }

    def batches(self, place: int, size: int) -> Iterator[Batch | Damaged]:
        batch, sound_until = Batch(), place
        while place < size:
            tag, content, stop = self._chunk(place)
            if content is None:
                again = _find(self._file, _CHUNK_OF_FORMAT_1, place + 1)
                if again is None and _is_unfinished(self._file, stop):
                    break
                place, batch = again or size, Batch()
                yield Damaged(sound_until, place)
                sound_until = place
                continue
            place = stop
            batch.add(tag, content)
            if tag == Tag.SAMPLES and content[0] not in (Stream.TIMING, Stream.EVENTS):
                continue  # Timing comes last in a write of frames.
            if tag != Tag.SAMPLES or self._agrees(batch, end_s=SAMPLES_HEAD.unpack_from(content)[-1]):
                yield batch
            elif not _is_unfinished(self._file, place):
                yield Damaged(sound_until, place)
            batch, sound_until = Batch(), place

    def _chunk(self, place: int) -> tuple[int, bytes | None, int]:
        """The tag, the content if it is well formed, and where the chunk claims to end."""
        self._file.seek(place)
        size_of_length, length, tag = CHUNK_HEAD.unpack(self._file.read(CHUNK_HEAD.size).ljust(CHUNK_HEAD.size, b"\0"))
        if size_of_length != 4 or not 2 <= length <= _LONGEST_BYTES or not Tag.STREAM_HEADER <= tag <= max(Tag):
            return tag, None, place + CHUNK_HEAD.size
        content = self._file.read(length - 2)
        # Damage that spoils the start of the next chunk may well have begun in this one's last values.
        following = self._file.read(1)
        is_followed = following == b"\4" or _is_unfinished(self._file, place + 5 + length + 1)
        is_whole = len(content) == length - 2 and is_followed and self._is_well_formed(tag, content)
        return tag, content if is_whole else None, place + 5 + length

    def _is_well_formed(self, tag: int, content: bytes) -> bool:
        if tag != Tag.SAMPLES:
            return len(content) == struct.calcsize("<Idd") if tag == Tag.CLOCK_OFFSET else content.endswith(b"</info>")
        if len(content) <= SAMPLES_HEAD.size:
            return False
        stream, _, count, _, _ = SAMPLES_HEAD.unpack_from(content)
        if stream not in self._row_bytes:
            return stream == Stream.EVENTS
        step = 1 + self._row_bytes[stream]
        later_times = content[SAMPLES_HEAD.size - 1 + step :: step]
        return len(content) == SAMPLES_HEAD.size - 1 + count * step and not later_times.strip(b"\0")

    def _agrees(self, batch: Batch, end_s: float) -> bool:
        with suppress(*_UNPARSED):
            if Stream.EVENTS not in batch.rows:
                return self._frames_agree(batch, end_s)
            [event] = batch.events()
            is_whole = isinstance(event["command"], str) and event.keys() >= _EVENT_KEYS.get(event["command"], set())
            is_on_time = end_s == frame_start(event["frame"], self._about["nominal_hz"]) / self._about["rate_hz"]
            return len(batch.rows) == 1 and is_whole and isinstance(event["frame"], int) and is_on_time
        return False

    def _frames_agree(self, batch: Batch, end_s: float) -> bool:
        about, row_bytes = self._about, self._row_bytes[Stream.DECISIONS]
        frames = batch.frames(row_bytes)
        samples = frame_start(frames.stop, about["nominal_hz"]) - frame_start(frames.start, about["nominal_hz"])
        for stream, size in self._row_bytes.items():
            count = samples if stream in (Stream.SIGNAL, Stream.FLAGS) else len(frames)
            if sum(map(len, batch.rows.get(stream, ()))) != count * (1 + size):
                return False
        rows = struct.iter_unpack(f"<xdd{row_bytes - 16}x", batch.rows[Stream.DECISIONS][0])
        codes = range(-1, len(about["classes"]))
        in_order = all(number == frame and code in codes for frame, (number, code) in zip(frames, rows))
        return (
            in_order
            and end_s == frame_start(frames.start + 1, about["nominal_hz"]) / about["rate_hz"] - 1 / about["rate_hz"]
        )
