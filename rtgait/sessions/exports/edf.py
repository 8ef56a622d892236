"""A session as EDF+ or BDF+, through pyedflib.

The last second is padded with zeros. A note of over 40 bytes goes on in further annotations, which start with `...`.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from copy import copy
from datetime import datetime, timedelta
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
import pyedflib

from rtgait.errors import require
from rtgait.files import Kind, PathLike, atomic
from rtgait.frames import FRAME_HZ
from rtgait.sessions.doses import doses
from rtgait.sessions.events import describe
from rtgait.sessions.inputs import decoder_tracks, source_tracks
from rtgait.sessions.piece import Piece, seconds_at
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.survey import Survey

log = logging.getLogger(__name__)

_CONTINUED = "..."
_MOST_PULSES_A_FRAME = 8
_LATEST_SAMPLE_S = 5.0
"""A further source that is this far behind has fallen silent."""
_MOST_NOTES_A_SECOND = 64
_NOTE_BYTES = 40
"""pyedflib cuts a longer note, and may do so in the middle of a letter."""


def write_edf(session: SessionReader, path: PathLike) -> None:
    about, wide = session.about, Path(path).suffix.lower() == ".bdf"
    survey = Survey(about, session.pieces())
    top = 2 ** (23 if wide else 15) - 1
    sources, decoders = source_tracks(about), decoder_tracks(about) or [0]
    headers = [
        _header(name, unit, track.about["nominal_hz"], peak, top)
        for track in (survey.tracks[number] for number in sources)
        for name, unit, peak in zip(track.about["channels"], track.about["units"], track.peak)
    ]
    notes = []
    for decoder in (survey.tracks[number].about for number in decoders):
        title = str(decoder["decoder"]) if len(decoders) > 1 else "decision"
        headers.append(_header(title, "", FRAME_HZ, max(1, len(decoder["classes"]) - 1), top))
        notes += [(0.0, f"{title} {code} is {name}") for code, name in enumerate(decoder["classes"])]
    outputs, trains = about["stimulated"], np.flatnonzero(survey.has_trains)
    headers += [_header(name, "uA", FRAME_HZ, peak, top) for name, peak in zip(outputs, survey.largest_ua)]
    headers += [_header(f"width {outputs[at]}", "us", FRAME_HZ, survey.widest_us[at], top) for at in trains]
    headers += [_header(f"pulses {outputs[at]}", "", FRAME_HZ, _MOST_PULSES_A_FRAME, top) for at in trains]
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
        pieces = [copy(session).pieces() for _ in range(len(sources) + 1)]  # Each reads at its own pace.
        parts = [_seconds(map(_pacing_samples, pieces[0]), about["nominal_hz"], 0)]
        parts += [_on_the_grid(each, number, survey) for each, number in zip(pieces[1:], sources[1:])]
        frames = (_frame_values(piece, decoders, trains) for piece in pieces[-1])
        parts.append(_seconds(frames, FRAME_HZ, [-1] * len(decoders) + [0] * (len(outputs) + 2 * len(trains))))
        for second in zip(*parts):
            record = np.concatenate([np.nan_to_num(each, posinf=0, neginf=0).T.ravel() for each in second])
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
    label = _ascii(name)[:16]
    return {
        "label": label,
        "dimension": _ascii(unit)[:8],
        "sample_frequency": rate_hz,
        "transducer": "",
        "prefilter": "",
    } | {"physical_min": -limit, "physical_max": limit, "digital_min": -top, "digital_max": top}


def _ascii(text: str) -> str:
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text)


def _pacing_samples(piece: Piece) -> np.ndarray:
    return piece.recording.samples


def _frame_values(piece: Piece, decoders: list[int], trains: np.ndarray) -> np.ndarray:
    delivered, codes = doses(piece), [piece.on_span(piece.tracks[number].codes, -1) for number in decoders]
    return np.column_stack([*codes, delivered.largest_ua, delivered.widest_us[:, trains], delivered.pulses[:, trains]])


def _seconds(batches: Iterable[np.ndarray], rate_hz: int, fill: float | list[int]) -> Iterator[np.ndarray]:
    """Rows, a second at a time. The last is filled up."""
    rows: np.ndarray | None = None
    for batch in batches:
        rows = batch.astype(np.float64) if rows is None else np.vstack([rows, batch])
        while len(rows) >= rate_hz:
            yield rows[:rate_hz]
            rows = rows[rate_hz:]
    if rows is not None and len(rows):
        yield np.vstack([rows, np.full((rate_hz - len(rows), rows.shape[1]), fill)])


def _on_the_grid(pieces: Iterator[Piece], number: int, survey: Survey) -> Iterator[np.ndarray]:
    """A further source's seconds. EDF has one clock, so each point gets the nearest sample, or 0 if none is near."""
    source, piece = survey.tracks[number].about, next(pieces)
    about, rate_hz = piece.about, source["nominal_hz"]
    start_s, second_s = seconds_at(about, survey.span.start), about["nominal_hz"] / about["rate_hz"]
    waiting, reached_s = chain([piece], pieces), start_s
    times_s, samples = np.array([-np.inf]), np.zeros((1, len(source["channels"])))
    for second in count():
        grid_s = start_s + (second + np.arange(rate_hz) / rate_hz) * second_s
        while times_s[-1] < grid_s[-1] > reached_s - _LATEST_SAMPLE_S and (later := next(waiting, None)):
            recording, reached_s = later.tracks[number].recording, seconds_at(about, later.span.stop)
            times_s = np.concatenate([times_s, recording.time_of(np.arange(len(recording)))])
            samples = np.vstack([samples, np.where(np.asarray(recording.missing)[:, None], 0, recording.samples)])
        nearest = np.searchsorted((times_s[:-1] + times_s[1:]) / 2, grid_s)
        yield np.where(np.abs(times_s[nearest] - grid_s)[:, None] <= 1 / rate_hz, samples[nearest], 0)
        times_s, samples = times_s[nearest[-1] :], samples[nearest[-1] :]
