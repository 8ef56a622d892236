"""Choosing a reader by a file's first bytes or its name, and turning its failures into one line."""

import importlib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.recordings.formats.isolation import Allowance, isolated
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import MAX_BYTES, Table, check_size

TableReader = Callable[[PathLike, ReadOptions], Table]


@dataclass(frozen=True)
class Format:
    """A kind of file, how it is known, and the module of this package that reads it."""

    title: str
    module: str
    signatures: tuple[bytes, ...] = ()
    suffixes: tuple[str, ...] = ()
    extra: str | None = None
    """The extra that installs its library."""
    is_isolated: bool = True
    """A library parses the bytes, so it runs in a process of its own."""
    has_companions: bool = False
    """The samples may lie in other files beside or below the one that is named."""
    cpu_s_per_mb: float = 1.0


_TEXT = Format("text", "text", is_isolated=False)
_WFDB = Format("WFDB", "wfdb", suffixes=(".hea",), extra="ephys", has_companions=True)
_NEO_SUFFIXES = ".rhd .rhs .smr .abf .nev .ns1 .ns2 .ns3 .ns4 .ns5 .ns6 .oebin .continuous .tsq .tev .tbk .tdx"
_NEO = Format("readable by neo", "ephys", (), tuple(_NEO_SUFFIXES.split()), "ephys", has_companions=True)
_NWB = Format("NWB", "nwb", suffixes=(".nwb",), extra="nwb")
_FORMATS = (
    Format("C3D", "c3d", suffixes=(".c3d",), is_isolated=False),
    Format("EDF", "edf", (b"\xffBIOSEMI",), (".edf", ".bdf"), is_isolated=False),
    Format("MAT", "mat", (b"MATLAB ",), (".mat",), "formats", cpu_s_per_mb=5),
    Format("TDMS", "tdms", (b"TDSm",), (".tdms",), "formats"),
    Format("WAV", "wav", (b"RIFF", b"RF64"), (".wav",), "formats"),
    Format("XDF", "xdf", (b"XDF:",), (".xdf",)),
    Format("HDF5", "opensignals_h5", (b"\x89HDF",), (".h5", ".hdf5"), "formats"),
    Format("an Excel workbook", "workbook", (b"PK\x03\x04",), (".xlsx", ".xlsm"), "formats", cpu_s_per_mb=30),
    Format("AcqKnowledge", "biopac", suffixes=(".acq",), extra="ephys"),
    _WFDB,
    _NEO,
    _NWB,
)
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_CLOSED_FORMATS = {
    ".adicht": "export it from LabChart as text or MATLAB",
    ".hpf": "export it with the Delsys File Utility as CSV or MAT",
    ".shpf": "export it from Trigno Discover as CSV",
    ".smrx": "export it from Spike2 as a 32-bit .smr or as MATLAB",
}
_IN_FOLDERS = (
    "info.rh[ds]",
    "*.continuous",
    "*.tsq",
    "*/*.tsq",
    *(f"{'*/' * depth}structure.oebin" for depth in range(4)),
)


def read_table(path: PathLike, options: ReadOptions) -> Table:
    file = Path(path)
    try:
        kind = _format_of(file)
        size_bytes = _size_with_companions(file) if kind.has_companions else file.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None
    try:
        with warnings.catch_warnings(action="ignore"):  # What a library deprecates is no concern of the user's.
            reader = importlib.import_module(f"rtgait.recordings.formats.{kind.module}")
    except ImportError as error:
        raise InputError(
            f"{path}: reading it needs {error.name}; run `pip install 'rtgait[{kind.extra or 'all'}]'`"
        ) from None

    def read() -> Table:
        try:
            table: Table = reader.read(file, options)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # The libraries raise anything at all on a damaged file.
            cause = " ".join(str(error).split())[:160] or type(error).__name__
            raise InputError(f"{path}: is damaged or is not {kind.title} ({cause}); copy or export it again") from error
        check_size(path, len(table.columns), sum(len(column.values) for column in table.columns.values()))
        return table

    table = isolated(read, str(path), Allowance.for_file(size_bytes, kind.cpu_s_per_mb)) if kind.is_isolated else read()
    require((options.block or 1) <= max(len(table.blocks), 1), f"{path}: has only one block; drop --block")
    untimed = [event for event in table.events if not math.isfinite(event.time_s)]
    if untimed:
        table.notice(f"{len(untimed)} events have no time and were left out, the first being {untimed[0].name!r}")
    table.events = sorted((each for each in table.events if math.isfinite(each.time_s)), key=lambda each: each.time_s)
    return table


def _format_of(file: Path) -> Format:
    require(file.exists(), f"{file}: no such file; check the path")
    if file.is_dir() and any(next(file.glob(pattern), None) for pattern in _IN_FOLDERS):
        return _NEO
    require(file.is_file(), f"{file}: is not a plain file; name the recordings themselves")
    with file.open("rb") as opened:
        head = opened.read(16)
    require(head, f"{file}: is empty; check that it was saved")
    suffix = file.suffix.lower()
    require(file.stat().st_size <= MAX_BYTES, f"{file}: is over the limit of {MAX_BYTES >> 30} GiB; split it in time")
    require(not head.startswith(_OLD_WORKBOOK), f"{file}: is an old or a locked workbook; save it as .xlsx or CSV")
    if suffix in _CLOSED_FORMATS:
        raise InputError(f"{file}: only its maker's software reads this format; {_CLOSED_FORMATS[suffix]}")
    if suffix == ".dat" and file.with_suffix(".hea").is_file():
        return _WFDB
    if suffix in _NWB.suffixes:  # Its first bytes are those of any HDF5 file.
        return _NWB
    by_bytes = (kind for kind in _FORMATS if head.startswith(kind.signatures))
    by_name = (kind for kind in _FORMATS if suffix in kind.suffixes)
    return next(by_bytes, None) or next(by_name, _TEXT)


def _size_with_companions(file: Path) -> int:
    if file.is_dir() or file.suffix == ".oebin":
        others = (file if file.is_dir() else file.parent).rglob("*")
    else:
        others = file.parent.glob("*")
    return sum(each.stat().st_size for each in others if each.is_file())
