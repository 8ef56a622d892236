"""A session that rtgait recorded, with the operator's notes as events."""

from pathlib import Path

from rtgait.frames import frame_start
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.session import read_session
from rtgait.recordings.table import Column, Table


def read(path: Path, options: ReadOptions) -> Table:
    session = read_session(path)
    recording, about = session.seen, session.about
    pulsed = recording.blanked is not None and recording.blanked.any()
    table = Table(
        str(path), blanked=recording.blanked if pulsed else None, missing=recording.missing, only_signals=True
    )
    for name, values in zip(recording.channels, recording.samples.T):
        table.add(name, Column(values, recording.rate_hz, auxiliary=name == about["marker"]))
    notes = [event for event in session.events if event["command"] == "mark"]
    table.events = [
        Event(frame_start(each["frame"], about["nominal_hz"]) / recording.rate_hz, each["text"]) for each in notes
    ]
    return table
