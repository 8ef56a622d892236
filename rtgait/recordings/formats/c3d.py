"""C3D through ezc3d: analog channels, marker positions and events."""

from pathlib import Path

import ezc3d
import numpy as np

from rtgait.errors import require
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import Column, Event, Table

_BLOCK = 512


def _check_whole(path: Path) -> None:
    """ezc3d can hang or crash on a file that was cut short, so check the header's promises first."""
    with path.open("rb") as file:
        header = file.read(_BLOCK)
        require(len(header) == _BLOCK and header[1] == 0x50, f"{path}: has no C3D header; export it again")
        file.seek(max(header[0] - 1, 0) * _BLOCK + 3)
        order = ">u2" if file.read(1) == b"\x56" else "<u2"
    words = np.frombuffer(header, dtype=order).astype(int)
    points, analogs, first, last, data_block = words[1], words[2], words[3], words[4], words[8]
    # The sign of the scale says whether values are 4-byte floats. Its place depends on the processor.
    least = (data_block - 1) * _BLOCK + (last - first + 1) * (4 * points + analogs) * 2
    require(path.stat().st_size >= least, f"{path}: is cut short; copy or export it again")


def read(path: Path, options: ReadOptions) -> Table:
    _check_whole(path)
    content = ezc3d.c3d(str(path))
    header, parameters, data = content["header"], content["parameters"], content["data"]
    point_hz = float(header["points"]["frame_rate"])
    start_s = header["points"]["first_frame"] / point_hz
    with path.open("rb") as file:
        first, last = np.frombuffer(file.read(10)[6:], dtype="<u2").astype(int)
    frames = data["points"].shape[2]
    require(not 0 < frames < last - first + 1 < 65535, f"{path}: is cut short; copy or export it again")
    table = Table(str(path))
    for name, values in zip(parameters["ANALOG"]["LABELS"]["value"], data["analogs"][0]):
        table.add(name.strip(), Column(values, float(header["analogs"]["frame_rate"]), start_s))
    for index, name in enumerate(parameters["POINT"]["LABELS"]["value"][: data["points"].shape[1]]):
        for axis, values in zip("xyz", data["points"][:3, index]):
            table.add(f"{name.strip()}.{axis}", Column(values, point_hz, start_s, auxiliary=True))
    events = dict(parameters).get("EVENT", {})
    if "TIMES" in events and "LABELS" in events and np.size(events["TIMES"]["value"]):
        minutes, seconds = np.reshape(events["TIMES"]["value"], (2, -1))
        names = events["LABELS"]["value"]
        sides = events["CONTEXTS"]["value"] if "CONTEXTS" in events else []
        for time, name, side in zip(60 * minutes + seconds, names, [*sides, *[""] * len(names)]):
            table.events.append(Event(float(time), name.strip(), side.strip()))
    return table
