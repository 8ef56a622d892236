"""The error that users see, and the checks that raise it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one line: the file or key, the cause and the mend."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short when there are many."""
    shown = [repr(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more if shown else "none"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The mend for a name that is not known."""
    names = list(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {listing(names, 20)}"
