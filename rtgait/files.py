"""Writing files so that a reader sees the old content or the new, never a part."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rtgait.errors import InputError, require

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any slow work, an output that cannot be written or would replace an input."""
    target = Path(path)
    require(target.parent.is_dir(), f"{path}: the folder {target.parent} does not exist; create it first")
    require(not target.is_dir(), f"{path}: is a folder; name a file")
    for other in inputs:
        same = target.exists() and Path(other).exists() and target.samefile(other)
        require(not same, f"{path}: is also an input and would be lost; choose another name")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block ends without an error."""
    check_output(path)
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
