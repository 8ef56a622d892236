"""A session in formats that other programs open."""

import math
from datetime import datetime
from pathlib import Path

import numpy as np

from rtgait.errors import InputError, require
from rtgait.files import Kind, PathLike, atomic
from rtgait.frames import FRAME_HZ
from rtgait.recordings.session import Session
from rtgait.recordings.session_events import describe
from rtgait.recordings.writing import as_text, write_csv, write_rows


def _write_frames(session: Session, path: PathLike) -> None:
    about = session.about
    labels = [*map(as_text, about["classes"]), ""]
    said: dict[int, list[str]] = {}
    for event in session.events:
        row = min(int(np.searchsorted(session.frames, event["frame"])), len(session.frames) - 1)
        said.setdefault(row, []).append(describe(event))
    header = [
        "time",
        "label",
        *about["outputs"],
        *(f"{name}_ua" for name in about["stimulated"]),
        "latency_ms",
        "events",
    ]
    numbers = np.column_stack([session.outputs, session.sent_ua, 1000 * session.timing[:, 2]]).tolist()
    rows = (
        [f"{time:.7f}", labels[code], *(f"{each:.6g}" for each in numbers[row]), "; ".join(said.get(row, []))]
        for row, (time, code) in enumerate(zip(session.times, session.codes))
    )
    with atomic(path, Kind.TABLE) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, header, rows)


def _ascii(text: str, most: int) -> str:
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text)[:most]


def _write_edf(session: Session, path: PathLike) -> None:
    try:
        import pyedflib
    except ImportError:
        raise InputError(f"{path}: writing EDF needs pyedflib; install rtgait with the extra [all]") from None
    about, recording, wide = session.about, session.recording, Path(path).suffix.lower() == ".bdf"
    seconds = math.ceil((session.frames[-1] + 1) / FRAME_HZ)
    by_frame = np.zeros((seconds * FRAME_HZ, 1 + len(about["stimulated"])))
    by_frame[:, 0] = -1
    by_frame[session.frames] = np.column_stack([session.codes, session.sent_ua])
    samples = np.nan_to_num(recording.samples, posinf=0, neginf=0)
    samples = np.pad(samples, ((0, seconds * about["nominal_hz"] - len(samples)), (0, 0)))
    signals = [(name, "", about["nominal_hz"], values) for name, values in zip(recording.channels, samples.T)]
    signals.append(("decision", "", FRAME_HZ, by_frame[:, 0]))
    signals += [(name, "uA", FRAME_HZ, values) for name, values in zip(about["stimulated"], by_frame.T[1:])]
    headers, top = [], 2 ** (23 if wide else 15) - 1
    for name, unit, rate_hz, values in signals:
        # The header has eight characters for a limit.
        reach = float(f"{np.clip(1.1 * np.abs(values).max(), 1e-4, 9e6):.2g}")
        limit = int(reach) if reach >= 10 else reach
        headers.append(
            {
                "label": _ascii(name, 16),
                "dimension": unit,
                "sample_frequency": rate_hz,
                "transducer": "",
                "prefilter": "",
            }
            | {"physical_min": -limit, "physical_max": limit, "digital_min": -top, "digital_max": top}
        )
    notes = [(0.0, f"decision {code} is {name}") for code, name in enumerate(about["classes"])]
    notes += [(event["frame"] / FRAME_HZ, describe(event)) for event in session.events]
    notes.append((len(recording) / about["nominal_hz"], "end of recording"))
    require(len(notes) <= 64 * seconds, f"{path}: EDF has no room for {len(notes)} events; export --frames as CSV")
    kind = pyedflib.FILETYPE_BDFPLUS if wide else pyedflib.FILETYPE_EDFPLUS
    with atomic(path, Kind.EDF) as scratch, pyedflib.EdfWriter(str(scratch), len(signals), kind) as file:
        file.set_number_of_annotation_signals(math.ceil(len(notes) / seconds))
        file.setStartdatetime(datetime.fromisoformat(about["started"]).replace(tzinfo=None))
        file.setSignalHeaders(headers)
        file.writeSamples([np.ascontiguousarray(values, dtype=np.float64) for *_, values in signals])
        for time_s, text in notes:
            file.writeAnnotation(time_s, -1, text)


def kind_of_export(path: PathLike) -> Kind:
    return Kind.EDF if Path(path).name.lower().endswith((".edf", ".bdf")) else Kind.TABLE


def export(session: Session, path: PathLike, *, frames: bool = False) -> None:
    """By the name's ending: the signal as CSV, or everything as EDF or BDF. `frames` gives a CSV row for each frame."""
    name = Path(path).name.lower()
    if frames:
        require(name.endswith(".csv"), f"{path}: --frames writes CSV; end the name in .csv")
        _write_frames(session, path)
    elif kind_of_export(path) is Kind.EDF:
        _write_edf(session, path)
    else:
        require(
            name.endswith((".csv", ".csv.gz")), f"{path}: the ending names no format; use .csv, .csv.gz, .edf or .bdf"
        )
        write_csv(session.recording, path)
