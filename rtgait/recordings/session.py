"""Reading a session, whole or cut short. pyxdf opens it too, but takes a Python step for each sample."""

import json
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring

import numpy as np

from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.frames import FRAME_HZ, frame_start
from rtgait.recordings.recording import Recording
from rtgait.recordings.session_writer import BLANKED, MAGIC, MISSING, VERSION, Stream, Tag
from rtgait.recordings.table import MAX_BYTES, check_size


@dataclass(frozen=True, eq=False)
class Session:
    """The arrays after `recording` have a row for each frame that was stored."""

    about: dict[str, Any]
    """The configuration, the model's text, and the names of classes and channels."""
    recording: Recording
    """Frames that could not be stored keep their place, as missing samples."""
    frames: np.ndarray
    codes: np.ndarray
    outputs: np.ndarray
    offered_ua: np.ndarray
    sent_ua: np.ndarray
    timing: np.ndarray
    """clock_s, decided_s and latency_s."""
    events: list[dict[str, Any]]
    closed: bool
    """False if the run was killed or is still going."""

    @property
    def times(self) -> np.ndarray:
        """Of each frame's last sample."""
        return (frame_start(self.frames + 1, self.about["nominal_hz"]) - 1) / self.recording.rate_hz


def is_session(path: PathLike) -> bool:
    with Path(path).open("rb") as file:
        head = file.read(200)
    return head.startswith(MAGIC) and b"<rtgait_session>" in head


def _chunks(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    place = len(MAGIC)
    while place + 7 <= len(data):
        form, length, tag = struct.unpack_from("<BIH", data, place)
        if place + 5 + length > len(data) or (form == 0 and not np.frombuffer(data[place:], np.uint8).any()):
            return  # Cut short, or ending in the zeros that a power cut can leave.
        require(form == 4 and length >= 2, f"byte {place} starts no chunk")
        yield tag, data[place + 7 : place + 5 + length]
        place += 5 + length


def _rows(parts: list[memoryview], dtype: type, width: int) -> np.ndarray:
    size = width * np.dtype(dtype).itemsize
    # The last byte of a chunk's time stands where the later rows have their empty one.
    packed = np.frombuffer(b"".join(part[17:] for part in parts), np.uint8).reshape(-1, 1 + size)
    return np.array(packed[:, 1:], order="C").view(dtype)


def _parse(data: memoryview, name: str) -> Session:
    chunks = _chunks(data)
    info = fromstring(bytes(next(chunks)[1]))
    version = int(info.findtext("rtgait_session", ""))
    require(version <= VERSION, f"it has session format {version}, so upgrade rtgait")
    about = json.loads(info.findtext("rtgait", ""))
    parts: dict[int, list[memoryview]] = {stream: [] for stream in Stream}
    closed = False
    for tag, content in chunks:
        closed |= tag == Tag.STREAM_FOOTER
        if tag == Tag.SAMPLES:
            parts[content[0]].append(content)
    timing = _rows(parts[Stream.TIMING], np.float64, 3)
    require(len(timing), "it holds no whole frame")
    decisions = _rows(parts[Stream.DECISIONS], np.float64, 2 + len(about["outputs"]))[: len(timing)]
    count, nominal_hz, channels = len(about["stimulated"]), about["nominal_hz"], tuple(about["channels"])
    pulses = _rows(parts[Stream.PULSES], np.float64, 2 * count)[: len(timing)] if count else np.zeros((len(timing), 0))
    require(((decisions[:, 0] >= 0) & (decisions[:, 0] < 30 * 86_400 * FRAME_HZ)).all(), "a frame number is wrong")
    frames, codes = decisions[:, 0].astype(np.int64), np.nan_to_num(decisions[:, 1]).clip(-2, 1e6).astype(np.int64)
    require((np.diff(frames) > 0).all() and len(frames) == len(pulses) == len(timing), "its frames are out of step")
    require(codes.min() >= -1 and codes.max() < len(about["classes"]), "a decision names no class")
    edges = frame_start(np.arange(frames[-1] + 2), nominal_hz)
    check_size(name, len(channels), int(edges[-1]) * len(channels))
    stored = np.repeat(np.isin(np.arange(frames[-1] + 1), frames), np.diff(edges))
    samples = np.zeros((len(stored), len(channels)), dtype=np.float32)
    flags = np.full(len(stored), MISSING, dtype=np.int8)
    samples[stored] = _rows(parts[Stream.SIGNAL], np.float32, len(channels))[: stored.sum()]
    flags[stored] = _rows(parts[Stream.FLAGS], np.int8, 1)[: stored.sum(), 0]
    recording = Recording(
        samples, about["rate_hz"], channels, name=name, blanked=flags & BLANKED > 0, missing=flags & MISSING > 0
    )
    events = [json.loads(bytes(part[23:])) for part in parts[Stream.EVENTS]]
    require(all(isinstance(event["frame"], int) and event["command"] for event in events), "an event is damaged")
    return Session(
        about, recording, frames, codes, decisions[:, 2:], pulses[:, :count], pulses[:, count:], timing, events, closed
    )


def read_session(path: PathLike) -> Session:
    try:
        require(is_session(path), f"{path}: is not an rtgait session; `rtgait run` writes one where record_to says")
        require(Path(path).stat().st_size <= MAX_BYTES, f"{path}: is over {MAX_BYTES >> 30} GiB; open it with pyxdf")
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    try:
        return _parse(memoryview(data), str(path))
    except (ValueError, KeyError, TypeError, IndexError, StopIteration, ParseError, struct.error) as error:
        cause = str(error) or "it ends in its header"
        raise InputError(f"{path}: the session cannot be read ({cause:.160}); use another copy") from None
