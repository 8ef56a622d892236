"""Excel workbooks, through openpyxl. A sheet is read as the text that it would be saved as, so each layout works."""

import csv
import io
import zipfile
from pathlib import Path

import openpyxl

from rtgait.errors import require
from rtgait.recordings.formats.text import read_text
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import MAX_BYTES, Table


def read(path: Path, options: ReadOptions) -> Table:
    with zipfile.ZipFile(path) as archive:
        is_workbook = "xl/workbook.xml" in archive.namelist()
    require(is_workbook, f"{path}: is an archive, or a workbook that is not .xlsx; unpack it, or save it as CSV")
    with path.open("rb") as file:
        sheets = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some writers state a wrong size, and the rest would be dropped.
            text = io.StringIO()
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(sheet.values)
            if text.getvalue().strip():
                sheets[sheet.title] = text.getvalue()
    book = Table(str(path))
    contents = list(sheets.values())
    content = contents[book.choose_block([each.count("\n") for each in contents], options.block, list(sheets))]
    own = options.model_copy(update={"block": None}) if book.blocks else options
    table = read_text(TextFile(str(path), lambda: io.StringIO(content), MAX_BYTES, own))
    table.blocks = book.blocks or table.blocks
    table.notices = book.notices + table.notices
    return table
