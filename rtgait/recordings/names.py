"""Matching the names of columns and events as people type them."""

import fnmatch
import re
import unicodedata
from collections.abc import Iterable


def tidy(text: str) -> str:
    """Text without the differences that nobody can see."""
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")


def fold(name: str) -> str:
    """A name in the form in which names are compared."""
    return re.sub(r"[\s_]+", " ", tidy(name)).casefold()


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The names equal to `pattern` or, failing that, those that it matches as a wildcard."""
    known = list(names)
    return (
        [name for name in known if name == pattern]
        or [name for name in known if fold(name) == fold(pattern)]
        or [name for name in known if fnmatch.fnmatchcase(fold(name), fold(pattern))]
    )


def side_of(text: str) -> str:
    """`left` or `right`, if a name such as `L`, `Left foot` or `RightSteps` tells one of them."""
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)}
    sides = [side for side in ("left", "right") if side in words or words == {side[0]}]
    return sides[0] if len(sides) == 1 else ""


def decoded(field: bytes) -> str:
    """A name from a binary header, which may be padded, and in UTF-8 or an older code page."""
    field = field.strip(b"\0 ").partition(b"\0")[0]
    try:
        return tidy(field.decode())
    except UnicodeDecodeError:
        return tidy(field.decode("latin-1"))


def in_order(classes: set[str]) -> tuple[str, ...]:
    """Sorted so that 2 comes before 10."""
    return tuple(sorted(classes, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(12), name), name)))
