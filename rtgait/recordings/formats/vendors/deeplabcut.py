"""DeepLabCut CSV: rows for the scorer, any individuals, the body parts and the coordinates, then a row a frame."""

from dataclasses import replace

from rtgait.errors import require
from rtgait.recordings.formats.cells import carried_right, cells, is_number, separator_of, unpadded
from rtgait.recordings.formats.clocks import bookkeeping
from rtgait.recordings.formats.rows import first_rows, read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.table import Table


def recognises(text: TextFile) -> bool:
    return text.find(r"bodyparts\b") is not None and text.find(r"coords\b") is not None


def read(text: TextFile) -> Table:
    coords_line = text.line_of(r"coords\b", "the row of coordinates")
    separator = separator_of(text.head[coords_line])
    coords = unpadded(cells(text.head[coords_line], separator))
    parts = carried_right(cells(text.head[text.line_of(r"bodyparts\b", "the body parts")], separator), len(coords))
    individuals_line = text.find(r"individuals\b")
    if individuals_line is not None:
        individuals = carried_right(cells(text.head[individuals_line], separator), len(coords))
        if len(set(individuals[1:]) - {"single"}) > 1:  # "single" holds the points that belong to no animal.
            parts = [f"{individual} {part}" for individual, part in zip(individuals, parts)]
    span = coords_line + 1, None
    require(
        is_number(first_rows(text, span, separator)[0][0]),
        f"{text.name}: lists the images that DeepLabCut was trained on; use the CSV of an analysed video",
    )
    frames, *columns = read_rows(text, [span], separator, [True] * len(coords))
    table = Table(text.name, only_signals=True)
    table.add("frame", bookkeeping(frames))
    described = list(zip(parts[1:], coords[1:], columns))
    likelihoods = {part: column.values for part, coord, column in described if coord == "likelihood"}
    for part, coord, column in described:
        if coord == "likelihood":
            table.add(f"{part} {coord}", replace(column, auxiliary=True))
        else:
            table.add(f"{part} {coord}", replace(column, likelihood=likelihoods.get(part)))
    return table
