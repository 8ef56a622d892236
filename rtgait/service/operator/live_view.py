"""Frames cut down to what a screen can show."""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from rtgait.messages.frame_record import FrameRecord, TrackRecord

BINS = 8
MOST_CHANNELS = 8


def frames_view(
    records: Sequence[FrameRecord], places: Sequence[tuple[int, int]], blinded: bool = False
) -> list[dict[str, Any]]:
    """For each eighth of each frame: each input's lowest and highest sample, and whether the first track was blanked.

    `places` gives each input's track and column. In a further track, a blanked eighth has None for its samples.
    A blinded view has neither these nor the currents nor the latency, as any of them would give a sham away.
    """
    views = [_figures(record, blinded) for record in records]
    drawn = [] if blinded else [(view, record) for view, record in zip(views, records) if len(record.samples)]
    for track, group in groupby(places[:MOST_CHANNELS], itemgetter(0)):
        columns = [column for _, column in group]
        parts = [(view, record.tracks[track - 1] if track else record) for view, record in drawn]
        filled = [part for _, part in parts if len(part.samples)]
        bins = zip(*_bins(filled, columns)) if filled else iter(())
        for view, part in parts:
            low, high, blank = next(bins) if len(part.samples) else ([[]] * len(columns), [[]] * len(columns), [])
            if track:
                low, high = _without(blank, low), _without(blank, high)
            else:
                view["blank"] = blank
            view["low"] += low
            view["high"] += high
    return views


def _without(blank: list[bool], rows: list[list[float]]) -> list[list[float | None]]:
    return [[None if hidden else value for hidden, value in zip(blank, row)] for row in rows]


def _figures(record: FrameRecord, blinded: bool) -> dict[str, Any]:
    view: dict[str, Any] = {"frame": record.number, "low": [], "high": [], "blank": [], "code": record.code}
    view["p"] = [round(each, 3) if abs(each) < 1e9 else 0.0 for each in record.outputs]
    if record.tracks:
        view["codes"] = [record.code, *(track.code for track in record.tracks)]
    if not blinded:
        view["ms"], view["held_ms"] = round(1000 * record.latency_s, 3), round(1000 * record.before_due_s, 3)
        view["ua"], view["measured"] = record.sent_ua, [None if math.isnan(ua) else ua for ua in record.measured_ua]
    return view


def _bins(
    records: Sequence[FrameRecord | TrackRecord], columns: Sequence[int]
) -> tuple[list[Any], list[Any], list[Any]]:
    """All frames at once: each call into NumPy costs more than its work."""
    samples = np.concatenate([each.samples for each in records]).take(columns, axis=1)
    samples[~np.isfinite(samples)] = 0
    hidden = np.concatenate([each.blanked if each.missing is None else each.blanked | each.missing for each in records])
    starts, first = [], 0
    for each in records:
        starts += [first + part * len(each.samples) // BINS for part in range(BINS)]
        first += len(each.samples)
    low, high = (
        extreme.reduceat(samples, starts).reshape(len(records), BINS, -1).transpose(0, 2, 1).tolist()
        for extreme in (np.minimum, np.maximum)
    )
    return low, high, np.logical_or.reduceat(hidden, starts).reshape(-1, BINS).tolist()
