"""Frames cut down to what a screen can show."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtgait.recordings.frame_record import FrameRecord

BINS = 8
MOST_CHANNELS = 8


def frames_view(records: Sequence[FrameRecord], columns: Sequence[int], blinded: bool = False) -> list[dict[str, Any]]:
    """For each eighth of each frame: whether it was blanked, and each channel's lowest and highest sample.

    A blinded view has neither these nor the currents, as any of them would give a sham away.
    """
    views = []
    for record in records:
        samples = np.nan_to_num(record.samples[:, columns[:MOST_CHANNELS]], posinf=0, neginf=0)
        hidden = record.blanked if record.missing is None else record.blanked | record.missing
        view: dict[str, Any] = {"frame": record.number, "low": [], "high": [], "blank": []}
        if len(samples) and not blinded:
            starts = np.arange(BINS) * len(samples) // BINS
            view["low"] = np.minimum.reduceat(samples, starts).T.tolist()
            view["high"] = np.maximum.reduceat(samples, starts).T.tolist()
            view["blank"] = np.logical_or.reduceat(hidden, starts).tolist()
        outputs = [round(each, 3) if abs(each) < 1e9 else 0.0 for each in record.outputs]
        view["held_ms"] = round(1000 * record.held_s, 3)
        if not blinded:
            view |= {"ua": record.sent_ua, "measured": [None if math.isnan(ua) else ua for ua in record.measured_ua]}
        views.append(view | {"code": record.code, "p": outputs, "ms": round(1000 * record.latency_s, 3)})
    return views
