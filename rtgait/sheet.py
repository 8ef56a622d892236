"""A table of results, the same for the terminal, JSON, Markdown and a report."""

import math
import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

_UNITS = {
    "hz": "Hz", "s": "s", "ms": "ms", "us": "µs", "ua": "µA", "ma": "mA", "nc": "nC", "uc": "µC", "v": "V",
    "mv": "mV", "mb": "MB", "ohms": "Ω", "percent": "%", "ppm": "ppm", "deg": "degrees",
}  # fmt: skip
"""By the word that names them in a key."""
_LABELS = {
    "rate_hz": "sampling rate, Hz",
    "adapted": "times adapted",
    "chosen": "chosen in training",
    "accuracy_percent_simulated": "accuracy on the simulated walk, %",
    "cpu_percent_of_a_core": "processor time, % of a core",
    "p99_over_empty_loop_ms": "later than an empty loop at the 99th percentile, ms",
    "warm_fit_on_a_minute_of_emg_s": "one more fit on a minute of EMG, s",
}
_ROUNDING_ERROR = 1e-9
"""Less is what a sum's rounding left behind. A nerve's signal in volts is a thousand times larger."""


class Sheet(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    def cells(self) -> list[list[str]]:
        return [[_shown(cell) for cell in row] for row in self.rows]

    def markdown(self) -> str:
        lines = [list(self.header), ["---"] * len(self.header), *self.cells()]
        return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


def label_of(key: str) -> str:
    """Words for a key of the JSON output, with its unit last: "latency_ms" is "latency, ms"."""
    first, *others = key.split("_")
    words, units = [each for each in others if each not in _UNITS], [_UNITS[each] for each in others if each in _UNITS]
    return _LABELS.get(key, ", ".join([" ".join([first, *words]), *units]))


def pairs(title: str, values: dict[str, Any], note: str = "") -> Sheet:
    return Sheet(title, (), [(label_of(key), value) for key, value in values.items()], note)


def figure(value: float, digits: int = 3) -> str:
    """This many digits, or all that stand before the point, and never an exponent."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if abs(value) < _ROUNDING_ERROR:
        return "0"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{value:.{decimals}f}".rstrip("0").rstrip(".") if decimals else f"{value:.0f}"


def is_figure(cell: str) -> bool:
    """Whether a cell is a number, a spread or an interval, which must stay on one line."""
    return bool(re.fullmatch(r"[+-]?[\d.]+( (±|to) [+-]?[\d.]+)?", cell))


def signed(value: float) -> str:
    return "+" * bool(value >= _ROUNDING_ERROR) + figure(value)


def _shown(cell: Any) -> str:
    if cell is None or cell != cell:
        return "-"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, Real) and not isinstance(cell, Integral):  # NumPy's single precision too.
        cell, size = float(cell), abs(float(cell))
        return f"{cell:.1f}" if 10 <= size < 1000 else f"{cell:.2f}" if 0.1 <= size < 10 else figure(cell, 2)
    if isinstance(cell, dict):
        return ", ".join(f"{key} {_shown(value)}" for key, value in cell.items())
    return ", ".join(map(_shown, cell)) if isinstance(cell, list | tuple) else str(cell)
