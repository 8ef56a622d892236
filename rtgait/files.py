"""Writing files so that nothing is lost: a reader sees the old content or the new, and only like replaces like."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path

from rtgait.errors import InputError, require

PathLike = str | os.PathLike[str]


class Kind(Enum):
    """What a file holds, in the words of a message."""

    SESSION = "a session"
    MODEL = "a model"
    PAGE = "a report"
    PICTURE = "a picture"
    TABLE = "a CSV table"
    EDF = "an EDF or BDF recording"
    MAT = "a MAT file"
    NWB = "an NWB file"
    OTHER = "another kind of file"


_BEGINNINGS = {
    Kind.SESSION: (b"XDF:",),
    Kind.MODEL: (b'{"format": "rtgait-model"',),
    Kind.PAGE: (b"<!doctype html>",),
    Kind.PICTURE: (b"\x89PNG", b"%PDF"),
    Kind.TABLE: (b"time,",),
    Kind.MAT: (b"MATLAB ",),
    Kind.EDF: (b"0       ", b"\xffBIOSEMI"),
}
# For a file whose first bytes do not tell, such as a compressed table or a damaged model.
_ENDINGS = {
    Kind.NWB: (".nwb",),
    Kind.MODEL: (".model",),
    Kind.PAGE: (".html",),
    Kind.PICTURE: (".svg",),
    Kind.TABLE: (".csv", ".csv.gz"),
}
_HEAD_BYTES = 32


def _kind_of(path: Path) -> Kind:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return Kind.OTHER
    for kind, beginnings in _BEGINNINGS.items():
        if head.startswith(beginnings):
            return kind
    for kind, endings in _ENDINGS.items():
        if path.name.lower().endswith(endings):
            return kind
    return Kind.OTHER


def check_output(path: PathLike, kind: Kind, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any slow work, an output that cannot be written or would replace what it must not."""
    target = Path(path)
    require(target.parent.is_dir(), f"{path}: the folder {target.parent} does not exist; create it first")
    require(not target.is_dir(), f"{path}: is a folder; name a file")
    for other in inputs:
        same = target.exists() and os.path.exists(other) and target.samefile(other)
        require(not same, f"{path}: is also an input and would be lost; choose another name")
    if target.is_file() and target.stat().st_size:
        found = _kind_of(target)
        require(
            found is kind,
            f"{path}: is {found.value}, and would be lost if {kind.value} replaced it; "
            "name the output before any list of inputs, or choose another name",
        )


@contextmanager
def atomic(path: PathLike, kind: Kind) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block ends without an error."""
    check_output(path, kind)
    if Path(path).exists() and not Path(path).is_file():
        yield Path(path)  # A pipe or a device must be written to, not replaced.
        return
    target = Path(path).resolve()
    scratch = target.with_name(f".{secrets.token_hex(4)}.{target.name}")
    try:
        yield scratch
        with scratch.open("rb") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}); choose another place") from error
    finally:
        scratch.unlink(missing_ok=True)
