"""A session's events as text that any file can hold."""

import json
import re
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")
_ESCAPED_BYTES = range(0xDC80, 0xDD00)
"""Python keeps a byte that is not UTF-8, such as one typed in a Latin-1 terminal, as one of these code points."""


def _letter(match: re.Match[str]) -> str:
    code = ord(match[0])
    # Windows-1252 is Latin-1 with letters in place of its unused control codes.
    return bytes([code & 0xFF]).decode("cp1252", "replace") if code in _ESCAPED_BYTES else "\N{REPLACEMENT CHARACTER}"


def readable(value: Any) -> Any:
    """Text, or JSON that holds text, with every byte that was not UTF-8 read as Latin-1."""
    if isinstance(value, str):
        return _SURROGATE.sub(_letter, value)
    if isinstance(value, dict):
        return {readable(key): readable(each) for key, each in value.items()}
    return [readable(each) for each in value] if isinstance(value, list) else value


def describe(event: dict[str, Any]) -> str:
    """An event in a few words."""
    if event["command"] == "block":
        return readable(f"block {event['name']} ({event['kind']})") if event["index"] >= 0 else "the last block ended"
    if event["command"] == "checking":
        return (
            "the output waits for the first checks of the signal" if event["waiting"] else "the output waits no longer"
        )
    details = [
        value if key in ("text", "name", "message") else f"{key}={json.dumps(value)}"
        for key, value in event.items()
        if key not in ("command", "frame", "clock_s") and value is not None
    ]
    return readable(" ".join(map(str, [event["command"], *details])))
