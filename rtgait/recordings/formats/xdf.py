"""XDF: rtgait's own sessions, and any other file through pyxdf."""

from pathlib import Path

import numpy as np

from rtgait.errors import require
from rtgait.frames import frame_start
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.session import is_session, read_session
from rtgait.recordings.table import Column, Event, Table


def _session(path: Path) -> Table:
    session = read_session(path)
    recording, about = session.recording, session.about
    pulsed = recording.blanked is not None and recording.blanked.any()
    table = Table(str(path), blanked=recording.blanked if pulsed else None, missing=recording.missing)
    for name, values in zip(recording.channels, recording.samples.T):
        table.add(name, Column(values, recording.rate_hz, auxiliary=name == about["marker"]))
    notes = [event for event in session.events if event["command"] == "mark"]
    table.events = [
        Event(frame_start(each["frame"], about["nominal_hz"]) / recording.rate_hz, each["text"]) for each in notes
    ]
    return table


def read(path: Path, options: ReadOptions) -> Table:
    if is_session(path):
        return _session(path)
    import pyxdf

    streams = [stream for stream in pyxdf.load_xdf(str(path), verbose=False)[0] if len(stream["time_stamps"])]
    require(streams, f"{path}: holds no samples, or is damaged; copy or record it again")
    origin = min(stream["time_stamps"][0] for stream in streams)
    table = Table(str(path))
    for stream in streams:
        info, times = stream["info"], stream["time_stamps"] - origin
        if info["channel_format"][0] == "string":
            table.events += [Event(float(time), row[0]) for time, row in zip(times, stream["time_series"])]
            continue
        try:
            labels = [channel["label"][0] for channel in info["desc"][0]["channels"][0]["channel"]]
        except (TypeError, KeyError, IndexError):
            labels = []
        for index, values in enumerate(np.asarray(stream["time_series"]).T):
            name = labels[index] if index < len(labels) and labels[index] else f"{info['name'][0]}.{index + 1}"
            table.add(name, Column(values, float(info["nominal_srate"][0]) or None, times=times))
    return table
