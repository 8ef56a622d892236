"""A table of results, the same for the terminal, JSON, Markdown and a report."""

from collections.abc import Sequence
from typing import Any, NamedTuple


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


def pairs(title: str, values: dict[str, Any], note: str = "") -> Sheet:
    return Sheet(title, (), [(key.replace("_", " "), value) for key, value in values.items()], note)


def _shown(cell: Any) -> str:
    if cell is None or cell != cell:
        return "-"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return (
            f"{cell:.0f}"
            if abs(cell) >= 1000 or cell == 0
            else f"{cell:.1f}"
            if abs(cell) >= 10
            else f"{cell:.2f}"
            if abs(cell) >= 0.1
            else f"{cell:.2g}"
        )
    if isinstance(cell, dict):
        return ", ".join(f"{key} {_shown(value)}" for key, value in cell.items())
    return ", ".join(map(_shown, cell)) if isinstance(cell, list | tuple) else str(cell)
