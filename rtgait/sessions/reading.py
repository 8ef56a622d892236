"""Reading any file that a user names as a recording: one of rtgait's sessions, or another program's file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from rtgait.errors import require
from rtgait.files import PathLike
from rtgait.recordings.formats.detect import read_table
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.reading import read_file
from rtgait.recordings.recording import Recording
from rtgait.recordings.table import Table
from rtgait.sessions import as_table
from rtgait.sessions.parts import is_session_file


def read_any_table(path: PathLike, options: ReadOptions) -> Table:
    if not is_session_file(path):
        return read_table(path, options)
    require((options.block or 1) == 1, f"{path}: has only one block; drop --block")
    return as_table.read(Path(path), options)


read_recording = partial(read_file, reader=read_any_table)


def recording_reader(path: PathLike, options: ReadOptions) -> Callable[[tuple[str, ...]], Recording]:
    """For playing a file: open it once, and then take any of its channels, with their NaN and without labels."""
    opened: list[Table] = []

    def table_of(path: PathLike, options: ReadOptions) -> Table:
        if opened:
            opened[0].notices.clear()  # They have been logged.
        else:
            opened.append(read_any_table(path, options))
        return opened[0]

    return lambda channels: read_file(path, options, channels=channels, labelled=False, keep_nan=True, reader=table_of)


def read(path: PathLike, study: PathLike | None = None, **options: object) -> Recording:
    """Read a recording with its labels. The options are the flags of the command line, with underscores."""
    return read_recording(path, ReadOptions.combine(study, options))
