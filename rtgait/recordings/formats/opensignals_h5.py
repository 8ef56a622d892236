"""OpenSignals HDF5, through h5py: a group for each device, with its rate and its raw and digital channels."""

from pathlib import Path

import h5py
import numpy as np

from rtgait.errors import require
from rtgait.recordings.formats.clocks import counted, stated_rate, timed
from rtgait.recordings.names import in_order
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import Column, Table, check_size


def read(path: Path, options: ReadOptions) -> Table:
    table = Table(str(path))
    with h5py.File(path, "r") as file:
        devices = {
            address: group
            for address, group in file.items()
            if isinstance(group, h5py.Group) and "sampling rate" in group.attrs and "raw" in group
        }
        require(
            devices,
            f"{path}: is HDF5 but not from OpenSignals; end an NWB file's name in .nwb, and save DeepLabCut's as CSV",
        )
        for address, device in devices.items():
            _add_device(table, device, f"{address} " if len(devices) > 1 else "")
    return table


def _add_device(table: Table, device: h5py.Group, prefix: str) -> None:
    columns = {}
    for kind in ("raw", "digital"):
        for name in in_order(set(device.get(kind, ()))):
            stored = device[kind][name]
            check_size(table.name, 1, stored.size)
            column = Column(np.ravel(stored[()]), auxiliary=kind == "digital", bookkeeping=name == "nSeq")
            label = stored.attrs.get("label", "")
            column.aliases = (label.decode() if isinstance(label, bytes) else str(label),) if label else ()
            column.unit = "counts" if kind == "raw" and column.values.dtype.kind in "iu" else ""
            columns[name] = column
    rate_hz = stated_rate(table.name, float(np.ravel(device.attrs["sampling rate"])[0]))
    if "nSeq" in columns and len({len(column.values) for column in columns.values()}) == 1:
        with_clock = counted(table, list(columns.values()), columns["nSeq"].values, rate_hz)
    else:
        with_clock = timed(list(columns.values()), None, rate_hz)
    for name, column in zip(columns, with_clock):
        table.add(prefix + name, column)
