"""Results to standard output, progress to standard error."""

import json
import math
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from rtgait.files import Kind, check_output
from rtgait.sheet import Sheet, is_figure

T = TypeVar("T")


def add_output(parser: ArgumentParser, *, report: bool = False) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    if report:
        parser.add_argument("--report", metavar="FILE.html", help="also write one self-contained page")


def check_written(arguments: Namespace, flag: str, kind: Kind) -> None:
    """Check the output that this flag names, if it is given. Any other file on the command line counts as an input."""
    if not getattr(arguments, flag):
        return
    others = [value for name, value in vars(arguments).items() if name not in (flag, "command")]
    words = [word for value in others for word in (value if isinstance(value, list) else [value])]
    check_output(getattr(arguments, flag), kind, [word for word in words if isinstance(word, str)])


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _inert(text: str) -> str:
    """A name from a file must not be able to steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _widest_figure(cells: list[list[str]], column: int) -> int:
    """A narrow terminal may fold words, but never a number."""
    return max((len(row[column]) for row in cells if column < len(row) and is_figure(row[column])), default=1)


def show(result: Any, sheets: Iterable[Sheet], as_json: bool) -> None:
    if as_json:
        print(json.dumps(_plain(result), indent=2))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    for sheet in sheets:
        cells = sheet.cells()
        names = sheet.header or [""] * max(map(len, cells), default=0)
        header = [
            Column(_inert(name), overflow="fold", min_width=_widest_figure(cells, at)) for at, name in enumerate(names)
        ]
        table = Table(
            *header, show_header=bool(sheet.header), box=box.SIMPLE_HEAD if sheet.header else None, show_edge=False
        )
        for row in cells:
            table.add_row(*map(_inert, row))
        console.print(_inert(sheet.title), style="bold")
        console.print(table, *([_inert(sheet.note)] if sheet.note else []), crop=False)
        console.print()


def progress(items: Iterable[T], total: int) -> Iterator[T]:
    from rich.console import Console
    from rich.progress import track

    yield from track(
        items, "evaluating", total, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    )


@contextmanager
def status(doing: str) -> Iterator[Callable[[str], None]]:
    """On a terminal, one line with the time so far and what the yielded function was last told."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as line:
        task = line.add_task(doing, total=None)
        yield lambda doing: line.update(task, description=doing, refresh=True)
