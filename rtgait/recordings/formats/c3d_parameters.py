"""The number formats and the parameter section of a C3D file."""

import math
from dataclasses import dataclass, field

import numpy as np

from rtgait.recordings.names import decoded

INTEL, DEC, MIPS = 84, 85, 86
_TEXT, _BYTE, _WORD, _FLOAT = -1, 1, 2, 4


@dataclass(frozen=True)
class Processor:
    """How the machine that wrote a file stored numbers."""

    code: int

    def words(self, data: bytes | memoryview) -> np.ndarray:
        return np.frombuffer(data, ">i2" if self.code == MIPS else "<i2")

    def floats(self, data: bytes | memoryview) -> np.ndarray:
        if self.code != DEC:
            return np.frombuffer(data, ">f4" if self.code == MIPS else "<f4")
        # A DEC float has its two words the other way round, and an exponent that is greater by 2.
        swapped = np.frombuffer(data, "<u2").reshape(-1, 2)[:, ::-1].copy()
        return swapped.view("<f4").ravel() / 4


def unsigned(words: np.ndarray) -> np.ndarray:
    """Counts and offsets over 32,767 are stored in words that the format calls signed."""
    return words.astype(np.int64) & 0xFFFF if words.dtype.kind == "i" else words


@dataclass
class Parameters:
    """The parameters of a file, by names such as `ANALOG:RATE`."""

    values: dict[str, np.ndarray | list[str]] = field(default_factory=dict)

    def _parts(self, name: str) -> list[np.ndarray | list[str]]:
        """A list of over 255 entries goes on in NAME2, NAME3 and so on."""
        parts: list[np.ndarray | list[str]] = []
        while (key := f"{name}{len(parts) + 1 if parts else ''}") in self.values:
            parts.append(self.values[key])
        return parts

    def numbers(self, name: str) -> np.ndarray:
        parts = [part for part in self._parts(name) if isinstance(part, np.ndarray)]
        return np.concatenate(parts) if parts else np.zeros(0)

    def number(self, name: str) -> float:
        """The first entry, taken as not negative if it is a word, or 0 if there is none."""
        values = unsigned(self.numbers(name))
        return float(values[0]) if len(values) and np.isfinite(values[0]) else 0.0

    def texts(self, name: str, count: int) -> list[str]:
        """Exactly `count` entries, of which those that the file lacks are empty."""
        texts = [text for part in self._parts(name) if isinstance(part, list) for text in part]
        return [*texts, *[""] * count][:count]


def read_parameters(section: bytes, processor: Processor) -> Parameters:
    """Follow the chain of records for as long as it makes sense. Some writers leave rubbish after the last."""
    groups: dict[int, str] = {}
    found: list[tuple[int, str, np.ndarray | list[str]]] = []
    place = 4
    while place + 4 <= len(section):
        name_length, group = np.frombuffer(section, np.int8, 2, place).tolist()
        link = place + 2 + abs(name_length)  # A negative length marks a locked parameter.
        if not name_length or not group or link + 2 > len(section):
            break
        name = decoded(section[place + 2 : link]).upper()
        if group < 0:
            groups.setdefault(-group, name)
        elif (value := _value(section, link + 2, processor)) is not None:
            found.append((group, name, value))
        step = int(unsigned(processor.words(section[link : link + 2]))[0])
        if not step:
            break
        place = link + step
    return Parameters({f"{groups.get(group)}:{name}": value for group, name, value in reversed(found)})


def _value(section: bytes, place: int, processor: Processor) -> np.ndarray | list[str] | None:
    if place + 2 > len(section):
        return None
    kind = int.from_bytes(section[place : place + 1], signed=True)
    start = place + 2 + section[place + 1]
    shape = list(section[place + 2 : start])
    size = abs(kind) * math.prod(shape)
    if kind not in (_TEXT, _BYTE, _WORD, _FLOAT) or start + size > len(section):
        return None
    data = section[start : start + size]
    if kind == _TEXT:
        width = max(shape[0], 1) if shape else 1
        return [decoded(data[first : first + width]) for first in range(0, size, width)]
    if kind == _BYTE:
        return np.frombuffer(data, np.uint8)
    return processor.words(data) if kind == _WORD else processor.floats(data)
