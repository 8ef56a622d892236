"""WAV through soundfile. Channels are named ch1, ch2 and so on, and full scale is 1."""

import re
from pathlib import Path

import soundfile

from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import Column, Table, check_size


def read(path: Path, options: ReadOptions) -> Table:
    table = Table(str(path), only_signals=True)
    with soundfile.SoundFile(path) as file:
        if cut := re.search(r"data\s*: (\d+) \(should be (\d+)", file.extra_info):
            held_s = file.frames / file.samplerate
            table.cut_short(held_s, held_s * int(cut[1]) / max(int(cut[2]), 1))
        check_size(path, file.channels, file.channels * file.frames)
        for index, values in enumerate(file.read(dtype="float32", always_2d=True).T):
            table.add(f"ch{index + 1}", Column(values, float(file.samplerate)))
    return table
