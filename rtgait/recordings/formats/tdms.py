"""National Instruments TDMS, through npTDMS."""

from collections import Counter
from pathlib import Path

import numpy as np
from nptdms import TdmsFile

from rtgait.errors import require
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import Column, Table, check_size


def read(path: Path, options: ReadOptions) -> Table:
    table = Table(str(path))
    with TdmsFile.open(path) as file:
        require(not file.file_status.incomplete_final_segment, f"{path}: is cut short; copy or export it again")
        channels = [channel for group in file.groups() for channel in group.channels() if len(channel)]
        check_size(path, len(channels), sum(map(len, channels)))
        uses = Counter(channel.name for channel in channels)
        for channel in channels:
            step = channel.properties.get("wf_increment")
            column = Column(channel[:], 1 / step if step else None, channel.properties.get("wf_start_offset", 0.0))
            column.unit = str(channel.properties.get("unit_string", ""))
            if column.values.dtype.kind in "OU":
                texts, codes = np.unique(np.append(column.values.astype(str), ""), return_inverse=True)
                column.values, column.texts = codes[:-1] - 1, tuple(map(str, texts[1:]))
            if column.values.dtype.kind in "fiub":
                table.add(channel.name if uses[channel.name] == 1 else f"{channel.group_name}.{channel.name}", column)
    return table
