"""Other programs' XDF, through pyxdf. Marker streams are events."""

from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from rtgait.errors import require
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table


def _described(info: dict[str, Any], index: int, key: str) -> str:
    """What a stream's header says of one channel, if anything."""
    try:
        return str(info["desc"][0]["channels"][0]["channel"][index][key][0] or "")
    except (TypeError, KeyError, IndexError):
        return ""


def read(path: Path, options: ReadOptions) -> Table:
    streams = [stream for stream in pyxdf.load_xdf(str(path), verbose=False)[0] if len(stream["time_stamps"])]
    require(streams, f"{path}: holds no samples, or is damaged; copy or record it again")
    origin = min(stream["time_stamps"][0] for stream in streams)
    table = Table(str(path))
    for stream in streams:
        info, times = stream["info"], stream["time_stamps"] - origin
        if info["channel_format"][0] == "string":
            table.events += [Event(float(time), row[0]) for time, row in zip(times, stream["time_series"])]
            continue
        title, rate_hz = str(info["name"][0]), float(info["nominal_srate"][0]) or None
        for index, values in enumerate(np.asarray(stream["time_series"]).T):
            column = Column(values, rate_hz, times=times, unit=_described(info, index, "unit"), stream=title)
            table.add(_described(info, index, "label") or f"{title}.{index + 1}", column)
    return table
