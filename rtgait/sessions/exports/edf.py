"""A session as EDF+ or BDF+, through pyedflib."""

import logging
import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyedflib

from rtgait.errors import require
from rtgait.files import Kind, PathLike, atomic
from rtgait.frames import FRAME_HZ
from rtgait.sessions.events import describe
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.survey import Survey

log = logging.getLogger(__name__)

_CONTINUED = "..."
_MOST_NOTES_A_SECOND = 64
_NOTE_BYTES = 40
"""pyedflib cuts a longer note, and may do so in the middle of a letter."""


def write_edf(session: SessionReader, path: PathLike) -> None:
    about, wide = session.about, Path(path).suffix.lower() == ".bdf"
    survey = Survey(about, session.pieces())
    top = 2 ** (23 if wide else 15) - 1
    headers = [_header(name, "", about["nominal_hz"], peak, top) for name, peak in zip(about["channels"], survey.peak)]
    headers.append(_header("decision", "", FRAME_HZ, max(1, len(about["classes"]) - 1), top))
    headers += [_header(name, "uA", FRAME_HZ, peak, top) for name, peak in zip(about["stimulated"], survey.largest_ua)]
    notes = [(0.0, f"decision {code} is {name}") for code, name in enumerate(about["classes"])]
    notes += [
        (max(0, event["frame"] - survey.span.start) / FRAME_HZ, describe(event)) for event in survey.events_and_gaps()
    ]
    notes.append((survey.samples / about["nominal_hz"], "end of recording"))
    seconds = math.ceil(len(survey.span) / FRAME_HZ)
    notes = _fitted(notes, _MOST_NOTES_A_SECOND * seconds, path)
    started = datetime.fromisoformat(about["started"]) + timedelta(seconds=survey.span.start // FRAME_HZ)
    kind = pyedflib.FILETYPE_BDFPLUS if wide else pyedflib.FILETYPE_EDFPLUS
    with atomic(path, Kind.EDF) as scratch, pyedflib.EdfWriter(str(scratch), len(headers), kind) as file:
        file.set_number_of_annotation_signals(math.ceil(len(notes) / seconds))
        file.setStartdatetime(started.replace(tzinfo=None))
        file.setSignalHeaders(headers)
        for samples, frames in _seconds(session):
            record = np.concatenate([samples.T.ravel(), frames.T.ravel()])
            if file.blockWritePhysicalSamples(record) < 0:
                raise OSError("the disk refused it")
        for time_s, text in notes:
            file.writeAnnotation(time_s, -1, text)


def _fitted(notes: list[tuple[float, str]], room: int, path: PathLike) -> list[tuple[float, str]]:
    """A long note goes on in further annotations at the same time. Only where there is no room is it cut."""
    require(len(notes) <= room, f"{path}: EDF has no room for {len(notes)} events; export --frames as CSV")
    parts = [(time_s, list(_parts(text))) for time_s, text in notes]
    most = longest = max(len(each) for _, each in parts)
    while sum(min(most, len(each)) for _, each in parts) > room:
        most //= 2
    if most < longest:
        log.warning("%s: EDF has no room for the end of the longest notes; --frames as CSV has them whole", path)
    return [(time_s, part) for time_s, each in parts for part in each[:most]]


def _parts(text: str) -> Iterator[str]:
    rest = "".join(letter if letter.isprintable() else " " for letter in text)
    while rest:
        part = rest[:_NOTE_BYTES].encode()[:_NOTE_BYTES].decode(errors="ignore")
        yield part
        rest = rest[len(part) :] and _CONTINUED + rest[len(part) :]


def _header(name: str, unit: str, rate_hz: int, peak: float, top: int) -> dict[str, Any]:
    reach = float(f"{np.clip(1.1 * peak, 1e-4, 9e6):.2g}")  # The header has eight characters for a limit.
    limit = int(reach) if reach >= 10 else reach
    label = "".join(letter if " " <= letter <= "~" else "?" for letter in name)[:16]
    return {"label": label, "dimension": unit, "sample_frequency": rate_hz, "transducer": "", "prefilter": ""} | {
        "physical_min": -limit,
        "physical_max": limit,
        "digital_min": -top,
        "digital_max": top,
    }


def _seconds(session: SessionReader) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The samples of each second, and its frames' decisions and currents. The last is filled up."""
    about, rate_hz = session.about, session.about["nominal_hz"]
    samples, frames = np.zeros((0, len(about["channels"]))), np.zeros((0, 1 + len(about["stimulated"])))
    for piece in session.pieces():
        samples = np.vstack([samples, np.nan_to_num(piece.recording.samples, posinf=0, neginf=0)])
        frames = np.vstack([frames, np.column_stack([piece.on_span(piece.codes, -1), piece.on_span(piece.sent_ua, 0)])])
        while len(frames) >= FRAME_HZ:
            yield samples[:rate_hz], frames[:FRAME_HZ]
            samples, frames = samples[rate_hz:], frames[FRAME_HZ:]
    if len(frames):
        filled = np.pad(frames, ((0, FRAME_HZ - len(frames)), (0, 0)))
        filled[len(frames) :, 0] = -1
        yield np.pad(samples, ((0, rate_hz - len(samples)), (0, 0))), filled
