"""PhysioNet's WFDB records, through wfdb. Annotation files beside the header are events."""

from pathlib import Path

import wfdb

from rtgait.errors import InputError, require
from rtgait.recordings.formats.clocks import stated_rate
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table

_ANNOTATORS = ("atr", "ann", "evt", "event", "trigger")


def read(path: Path, options: ReadOptions) -> Table:
    stem = str(path.absolute().with_suffix(""))
    try:
        record = wfdb.rdrecord(stem, smooth_frames=False)
    except FileNotFoundError as error:
        lacking = Path(error.filename or "its signal file").name
        raise InputError(f"{path}: needs {lacking} beside it; copy the whole record") from None
    require(record.n_sig, f"{path}: names no signal; check that it is complete")
    table = Table(str(path))
    for index, values in enumerate(record.e_p_signal):
        rate_hz = stated_rate(table.name, record.fs * record.samps_per_frame[index])
        table.add(record.sig_name[index] or f"ch{index + 1}", Column(values, rate_hz, unit=record.units[index] or ""))
    for annotator in _ANNOTATORS:
        if Path(f"{stem}.{annotator}").is_file():
            notes = wfdb.rdann(stem, annotator)
            for sample, symbol, text in zip(notes.sample.tolist(), notes.symbol, notes.aux_note):
                table.events.append(Event(sample / (notes.fs or record.fs), text.strip("\0 ") or str(symbol)))
    return table
