"""EDF and BDF with their annotations, through pyEDFlib."""

from pathlib import Path

import pyedflib

from rtgait.errors import require
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import Column, Event, Table, check_size


def _check_whole(path: Path) -> None:
    """pyEDFlib reports a wrong size on standard output, where results go, so check it first."""
    with path.open("rb") as file:
        header = file.read(256)
        signals, records = int(header[252:256]), int(header[236:244])
        file.seek(256 + 216 * signals)
        samples = sum(int(file.read(8)) for _ in range(signals))
    size = 256 * (signals + 1) + records * samples * (3 if header[0] == 0xFF else 2)
    require(path.stat().st_size >= size, f"{path}: is cut short; copy or export it again")
    check_size(path, signals, records * samples)


def read(path: Path, options: ReadOptions) -> Table:
    _check_whole(path)
    table = Table(str(path))
    with pyedflib.EdfReader(str(path)) as file:
        for index, name in enumerate(file.getSignalLabels()):
            table.add(name.strip(), Column(file.readSignal(index), float(file.getSampleFrequency(index))))
        onsets, _, names = file.readAnnotations()
    table.events = [Event(float(time), str(name).strip()) for time, name in zip(onsets, names)]
    return table
