"""Choosing a reader by a file's first bytes, and turning its failures into one line."""

import importlib
from pathlib import Path

from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import MAX_BYTES, Table, check_size

_SIGNATURES = {
    b"XDF:": "xdf",
    b"MATLAB ": "mat",
    b"TDSm": "tdms",
    b"RIFF": "wav",
    b"RF64": "wav",
    b"\xffBIOSEMI": "edf",
}
_SUFFIXES = {".c3d": "c3d", ".mat": "mat", ".tdms": "tdms", ".edf": "edf", ".bdf": "edf", ".xdf": "xdf", ".wav": "wav"}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(path: PathLike, options: ReadOptions) -> Table:
    file = Path(path)
    require(file.exists(), f"{path}: no such file; check the path")
    require(file.is_file(), f"{path}: is not a plain file; name the recordings themselves")
    try:
        with file.open("rb") as opened:
            head = opened.read(16)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None
    require(head, f"{path}: is empty; check that it was saved")
    require(file.stat().st_size <= MAX_BYTES, f"{path}: is over the limit of {MAX_BYTES >> 30} GiB; split it in time")
    require(not head.startswith(_WORKBOOKS), f"{path}: is a workbook or an archive; save or unpack it as CSV")
    kind = next((kind for start, kind in _SIGNATURES.items() if head.startswith(start)), None)
    kind = kind or _SUFFIXES.get(file.suffix.lower(), "text")
    try:
        reader = importlib.import_module(f"rtgait.recordings.formats.{kind}")
    except ImportError as error:
        raise InputError(
            f"{path}: reading {kind.upper()} needs {error.name}; install rtgait with the extra [all]"
        ) from None
    try:
        table: Table = reader.read(file, options)
    except InputError:
        raise
    except Exception as error:  # The libraries raise anything at all on a damaged file.
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path}: is damaged or is not {kind.upper()} ({cause}); copy or export it again") from error
    check_size(path, len(table.columns), sum(len(column.values) for column in table.columns.values()))
    return table
