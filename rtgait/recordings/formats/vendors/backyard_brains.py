"""The events file that Backyard Brains' Spike Recorder writes beside its WAV: a marker and a time on each line."""

import re

from rtgait.errors import InputError
from rtgait.recordings.formats.cells import is_blank, is_comment, is_number, number
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Table

_SPIKE_SORTING = ("_ch", "_neuron")
"""Spikes and their thresholds share the file. They are no events of the experiment."""


def recognises(text: TextFile) -> bool:
    return text.find(r"# ?Marker ID") is not None


def read(text: TextFile) -> Table:
    table = Table(text.name)
    for index, line in text.lines():
        line = line.replace('"', "").strip()
        if is_blank(line) or is_comment(line) or line.startswith(_SPIKE_SORTING):
            continue
        name, *rest = re.split(r"[,;\t]+\s*", line.rstrip(",;"), maxsplit=1)
        if not rest or not is_number(rest[0]):
            raise InputError(f"{text.name}: line {index + 1} is no marker with its time; correct or remove that line")
        table.events.append(Event(number(rest[0]), name.strip()))
    return table
