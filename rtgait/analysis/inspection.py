"""What a recording holds, and what is wrong with its signal."""

from typing import Any

import numpy as np

from rtgait.frames import FASTEST_SLOW_HZ
from rtgait.recordings.recording import UNLABELLED, Recording, runs
from rtgait.recordings.strides import stride_starts
from rtgait.sheet import Sheet, figure, pairs

_FLAT_S = 0.1
_MAINS_SHARE = 0.2
_MOST_EVENT_ROWS = 20


def _mains(values: np.ndarray, rate_hz: float) -> list[str]:
    from scipy.signal import welch

    if rate_hz <= FASTEST_SLOW_HZ or len(values) < rate_hz:
        return []
    hz, power = welch(values[: int(60 * rate_hz)].astype(np.float64), rate_hz, nperseg=int(rate_hz))
    found = []
    for mains_hz in (50, 60):
        line, beside = np.abs(hz - mains_hz) < 1.5, np.abs(hz - mains_hz) < 8
        share = (power[line] - np.median(power[beside])).sum() / max(power.sum(), 1e-300)
        if share > _MAINS_SHARE or (share > 0.02 and power[line].max() > 20 * np.median(power[beside])):
            found.append(f"mains at {mains_hz} Hz holds {100 * share:.0f} % of the power")
    return found


def signal_faults(values: np.ndarray, rate_hz: float) -> list[str]:
    if not len(values) or values.min() == values.max():
        return ["flat throughout"]
    faults = []
    changes = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
    longest_s = np.diff(changes).max() / rate_hz
    if longest_s >= (_FLAT_S if rate_hz > FASTEST_SLOW_HZ else 5.0):  # A force sensor rests at zero in every swing.
        faults.append(f"flat for up to {longest_s:.2f} s")
    if rate_hz > FASTEST_SLOW_HZ:
        low, high = values.min(), values.max()
        # A rectified signal touches zero all the time.
        pinned = int((values == high).sum() + (low != 0) * (values == low).sum())
        if pinned >= max(10, 5e-4 * len(values)) and ((values != low) & (values != high)).any():
            faults.append(f"clipped in {figure(100 * pinned / len(values), 2)} % of the samples")
    return faults + _mains(values, rate_hz)


def inspect(recording: Recording) -> dict[str, Any]:
    present = recording.samples if recording.missing is None else recording.samples[~recording.missing]
    channels: dict[str, dict[str, Any]] = {}
    for name, values in zip(recording.channels, present.T):
        figures = [float(how(values.astype(np.float64))) if len(values) else None for how in (np.min, np.max, np.std)]
        channels[name] = dict(zip(("min", "max", "sd"), figures)) | {"faults": signal_faults(values, recording.rate_hz)}
        channels[name]["unit"] = recording.units.get(name)
    spans = [] if recording.labels is None else runs(recording.labels)
    labels = {}
    for code, name in enumerate(recording.classes):
        lengths = np.array([stop - start for start, stop, each in spans if each == code]) / recording.rate_hz
        if len(lengths):
            labels[name] = {
                "seconds": float(lengths.sum()),
                "runs": len(lengths),
                "median_run_s": float(np.median(lengths)),
            }
    strides = np.diff(stride_starts(recording)) / recording.rate_hz
    return {
        "file": recording.name,
        "rate_hz": float(recording.rate_hz),
        "duration_s": recording.seconds,
        "samples": len(recording),
        "missing_samples": len(recording) - len(present),
        "unlabelled_s": sum(stop - start for start, stop, code in spans if code == UNLABELLED) / recording.rate_hz
        if spans
        else recording.seconds,
        "strides": len(strides),
        "median_stride_s": float(np.median(strides)) if len(strides) else None,
        "channels": channels,
        "labels": labels,
        "events": [[event.time_s, event.name, *([event.side] if event.side else [])] for event in recording.events],
        "blocks": list(recording.blocks) or [len(recording)],
    }


def _event_rows(events: list[list[Any]]) -> list[list[Any]]:
    times: dict[tuple[str, str], list[float]] = {}
    for time_s, name, *side in events:
        times.setdefault((name, "".join(side)), []).append(time_s)
    return [[name, side or None, len(each), each[0]] for (name, side), each in times.items()]


def inspection_sheets(result: dict[str, Any]) -> list[Sheet]:
    channels = [
        [name, each["unit"], each["min"], each["max"], each["sd"], "; ".join(each["faults"]) or "none"]
        for name, each in result["channels"].items()
    ]
    sheets = [
        pairs("Recording", {key: value for key, value in result.items() if not isinstance(value, dict | list)}),
        Sheet("Channels", ["name", "unit", "min", "max", "sd", "faults"], channels),
    ]
    if labels := [[name, *each.values()] for name, each in result["labels"].items()]:
        sheets.append(Sheet("Labels", ["label", "seconds", "runs", "median run, s"], labels))
    if events := _event_rows(result["events"]):
        note = f"--json lists all {len(events)} kinds." if len(events) > _MOST_EVENT_ROWS else ""
        sheets.append(Sheet("Events", ["event", "side", "count", "first at, s"], events[:_MOST_EVENT_ROWS], note))
    return sheets
