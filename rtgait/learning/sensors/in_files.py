"""Switches and IMUs in a file that holds faster channels too. A recording has one rate, so they are read apart."""

from collections.abc import Sequence

from rtgait.errors import InputError
from rtgait.files import PathLike
from rtgait.learning.sensors.names import feet_among, imus_among
from rtgait.recordings.channels import choose_channels
from rtgait.recordings.labels.starts import columns_used
from rtgait.recordings.names import fold
from rtgait.recordings.options import ReadOptions
from rtgait.sessions.reading import read_any_table


def sensors_at_own_rate(path: PathLike, options: ReadOptions, but: Sequence[str] = ()) -> dict[str, list[list[str]]]:
    """For each preset, the channels of each sensor that is not read by default. Empty if the options choose."""
    if options.channels or options.stream:
        return {}
    try:
        table = read_any_table(path, options)
        taken = set(map(fold, [*but, *columns_used(table, options), *choose_channels(table, options, ())]))
    except InputError:  # Reading the recording will say why, or leave an empty session out.
        return {}
    names = [name for name, column in table.columns.items() if column.texts is None and fold(name) not in taken]
    return {"imu-gait": imus_among(names), "switch": feet_among(names)}
