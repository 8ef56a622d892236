"""EDF, EDF+ and BDF with their annotations.

pyEDFlib refuses discontinuous files, and any header that strays from the letter of the standard, as those of
amplifiers in daily use do. This reader asks only for what it needs to place and scale the samples.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtgait.errors import require
from rtgait.recordings.formats.cells import number
from rtgait.recordings.formats.clocks import codes_as_events, stated_rate
from rtgait.recordings.names import decoded
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table, check_size

_HEADER_BYTES = 256
_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
}
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ANNOTATION_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d{0,20})?)(?:\x15[\d.]{0,40})?\x14([^\0]*)")
_TRIGGER_BITS = 0xFFFF
"""The upper bits of BioSemi's Status channel tell of the amplifier, such as its battery."""


@dataclass(frozen=True)
class _Signal:
    """One signal's header, and its bytes with a row for each record."""

    fields: dict[str, str]
    records: np.ndarray


def read(path: Path, options: ReadOptions) -> Table:
    content = path.read_bytes()
    is_edf = len(content) >= _HEADER_BYTES and number(decoded(content[252:256])) > 0
    require(is_edf, f"{path}: has no EDF header; export it again")
    sample_bytes = 3 if content[0] == 0xFF else 2
    record_s = number(decoded(content[244:252]))
    table = Table(str(path))
    signals = _signals(table, content, sample_bytes, record_s)
    onsets_s, events = _annotations([each for each in signals if each.fields["label"] in _ANNOTATIONS])
    origin_s = onsets_s[0] if len(onsets_s) and np.isfinite(onsets_s[0]) else 0.0
    table.events = [Event(event.time_s - origin_s, event.name) for event in events]
    is_discontinuous = content[192:197] in (b"EDF+D", b"BDF+D")
    clocks: dict[int, np.ndarray | None] = {}
    for index, signal in enumerate(signals):
        name, per_record = signal.fields["label"], signal.records.shape[1] // sample_bytes
        if name in _ANNOTATIONS or not per_record:
            continue
        rate_hz = stated_rate(table.name, per_record / record_s if record_s else 0.0)
        if is_discontinuous and per_record not in clocks:
            require(len(onsets_s), f"{path}: is discontinuous but does not time its records; export it again")
            clocks[per_record] = _times(onsets_s - origin_s, per_record, rate_hz)
        digital = _integers(signal.records, sample_bytes)
        is_status = sample_bytes == 3 and name == "Status"
        column = Column(digital & _TRIGGER_BITS) if is_status else _physical(table, digital, signal.fields)
        column.rate_hz, column.times, column.auxiliary = rate_hz, clocks.get(per_record), is_status
        if is_status:
            table.events += codes_as_events(column)
        table.add(name or f"ch{index + 1}", column)
    return table


def _signals(table: Table, content: bytes, sample_bytes: int, record_s: float) -> list[_Signal]:
    cut_short = f"{table.name}: is cut short; copy or export it again"
    count = int(number(decoded(content[252:256])))
    check_size(table.name, count, len(content) // sample_bytes)
    data_start = _HEADER_BYTES * (count + 1)
    require(len(content) > data_start, cut_short)
    headers: list[dict[str, str]] = [{} for _ in range(count)]
    place = _HEADER_BYTES
    for key, width in _FIELD_BYTES.items():
        for header in headers:
            header[key] = decoded(content[place : place + width])
            place += width
    widths = [int(header["samples"]) * sample_bytes for header in headers]
    require(widths and min(widths) >= 0 < sum(widths), f"{table.name}: its header counts no samples; export it again")
    held = (len(content) - data_start) // sum(widths)
    stated = number(decoded(content[236:244]))
    require(held >= 1, cut_short)
    if stated > held:
        table.cut_short(held * record_s, stated * record_s)
    records = int(min(stated, held)) if stated >= 1 else held  # A recorder that was not closed leaves -1.
    if held > records:
        table.notice(f"holds {held} records but its header counts {records}, and only those were read")
    data = np.frombuffer(content, np.uint8, records * sum(widths), data_start).reshape(records, -1)
    return [_Signal(*each) for each in zip(headers, np.split(data, np.cumsum(widths)[:-1], axis=1))]


def _integers(records: np.ndarray, sample_bytes: int) -> np.ndarray:
    samples = records.reshape(-1, sample_bytes)
    wide = np.zeros((len(samples), 4), dtype=np.uint8)
    wide[:, 4 - sample_bytes :] = samples  # In the upper bytes, so that shifting down keeps the sign.
    return wide.view("<i4").ravel() >> 8 * (4 - sample_bytes)


def _physical(table: Table, digital: np.ndarray, fields: dict[str, str]) -> Column:
    low, high = number(fields["physical_min"]), number(fields["physical_max"])
    digital_low, digital_high = number(fields["digital_min"]), number(fields["digital_max"])
    if low == high or digital_low == digital_high or not np.isfinite([low, high, digital_low, digital_high]).all():
        table.notice(f"{fields['label']!r} has no usable range, so it is read as it is stored")
        return Column(digital, unit="counts")
    gain = (high - low) / (digital_high - digital_low)
    return Column(gain * (digital + (high / gain - digital_high)), unit=fields["unit"])


def _annotations(signals: list[_Signal]) -> tuple[np.ndarray, list[Event]]:
    """When each record begins, which the first list in it tells, and the events."""
    onsets_s = np.full(len(signals[0].records) if signals else 0, np.nan)
    events = []
    for signal in signals:
        for index, record in enumerate(signal.records):
            for onset, texts in _ANNOTATION_LIST.findall(record.tobytes()):
                if np.isnan(onsets_s[index]):
                    onsets_s[index] = float(onset)
                events += [Event(float(onset), name) for text in texts.split(b"\x14") if (name := decoded(text))]
    return onsets_s, events


def _times(onsets_s: np.ndarray, per_record: int, rate_hz: float) -> np.ndarray | None:
    """The time of each sample of a discontinuous file, or None if no record leaves a gap after all."""
    if (np.abs(onsets_s * rate_hz - per_record * np.arange(len(onsets_s))) < 0.5).all():
        return None
    return (onsets_s[:, None] + np.arange(per_record) / rate_hz).ravel()
