"""National Instruments TDMS, through npTDMS."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile

from rtgait.errors import require
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import Column, Table, check_size


def read(path: Path, options: ReadOptions) -> Table:
    table = Table(str(path))
    with TdmsFile.open(path) as file:
        channels = [channel for group in file.groups() for channel in group.channels() if len(channel)]
        check_size(path, len(channels), sum(map(len, channels)))
        if is_cut := file.file_status.incomplete_final_segment:
            require(channels, f"{path}: is cut short; copy or export it again")
            _cut_short(table, file, channels[0])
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
    if is_cut:  # Its last segment holds more of the first channels than of the others.
        end_s = min(len(each.values) / (each.rate_hz or 1) for each in table.columns.values())
        for each in table.columns.values():
            each.values = each.values[: round(end_s * (each.rate_hz or 1))]
    return table


def _cut_short(table: Table, file: Any, channel: Any) -> None:
    status = (file.file_status.channel_statuses or {}).get(channel.path)
    lacking = status.expected_length - status.read_length if status else 0
    if lacking and (step_s := channel.properties.get("wf_increment")):
        table.cut_short(len(channel) * step_s, (len(channel) + lacking) * step_s)
    else:
        table.notice("is cut short, and was read as far as it goes")
