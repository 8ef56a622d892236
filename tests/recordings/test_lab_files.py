"""Each lab file gives the reading in expected.json, also after a spreadsheet or an editor has saved it again."""

import csv
import gzip
import io
import re

import numpy as np
import openpyxl
import pytest

import rtgait
from rtgait.cli.flags import given
from rtgait.cli.main import _parse
from rtgait.recordings.options import ReadOptions
from tests.recordings.lab import EXPECTED, LAB_FILES, inspected
from tests.support import refusal

FREE_NAMES = {"openbci_old.txt": ["EXG Channel 0", "EXG Channel 1"]}
CASES = [(name, case) for name, case in EXPECTED.items() if name != "delsys_rate_vector.mat"]
CASES += [(name, EXPECTED[name] | {"flags": []}) for name in ("delsys_rate_vector.mat", "labchart_export.mat")]
for name, case in EXPECTED.items():
    CASES += [(name, case | also if also.get("note", "").startswith("same") else also) for also in case.get("also", [])]


def read(path, flags):
    return rtgait.read(path, **given(_parse(["inspect", str(path), *flags]), ReadOptions))


@pytest.mark.parametrize(("name", "case"), CASES, ids=[" ".join([name, *case["flags"]]) for name, case in CASES])
def test_a_lab_file_gives_the_expected_reading(name, case):
    found, _ = inspected(LAB_FILES / name, *case["flags"])
    for key in {"rate_hz", "samples", "missing_samples", "events", "blocks"} & case.keys():
        assert found[key] == case[key], key
    if "labels" in case:
        labels = {label: {key: each[key] for key in ("seconds", "runs")} for label, each in found["labels"].items()}
        assert labels == {label: pytest.approx(each) for label, each in case["labels"].items()}
    if "channels" in case:
        assert list(found["channels"]) == FREE_NAMES.get(name, list(case["channels"]))
        samples = read(LAB_FILES / name, case["flags"]).samples
        for channel, values, expected in zip(found["channels"].values(), samples.T, case["channels"].values()):
            assert [channel["min"], channel["max"]] == pytest.approx([expected["min"], expected["max"]], rel=1e-6)
            assert values[:3] == pytest.approx(expected["first_values"], rel=1e-6)


def test_rows_of_different_rates_are_refused_by_their_rates():
    message = refusal("inspect", LAB_FILES / "delsys_rate_vector.mat", *EXPECTED["delsys_rate_vector.mat"]["flags"])
    assert re.search("1000 Hz.* 500 Hz.* differ in rate", message)


def rows_of(text):
    separator = next(each for each in "\t;," if each in text)
    return list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))


def as_spreadsheet(text, separator, mark):
    rows = rows_of(text)
    width = max(map(len, rows))
    saved = io.StringIO()
    for row in rows:
        row = [re.sub("[.,]", mark, cell) if re.fullmatch(r"[-+\d.,eE]+", cell) else cell for cell in row]
        csv.writer(saved, delimiter=separator).writerow(row + [""] * (width - len(row)))
    return saved.getvalue().encode()


def as_workbook(text):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows_of(text):
        book.active.append(
            [float(cell.replace(",", ".")) if re.fullmatch(r"-?\d+([.,]\d+)?", cell) else cell for cell in row]
        )
    book.save(saved)
    return saved.getvalue()


SAVINGS = {
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "a title and empty lines": lambda text: f"Rat 7\n\n{text}\n\n".encode(),
    "padded with commas": lambda text: as_spreadsheet(text, ",", "."),
    "semicolons and decimal commas": lambda text: as_spreadsheet(text, ";", ","),
    "a workbook": as_workbook,
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", [name for name in EXPECTED if name.endswith(("csv", "txt", "lvm", "anc", "trc"))])
def test_a_text_export_that_was_saved_again_reads_the_same(name, saving, tmp_path):
    (tmp_path / name).write_bytes(SAVINGS[saving]((LAB_FILES / name).read_text()))
    again, first = (read(folder / name, EXPECTED[name]["flags"]) for folder in (tmp_path, LAB_FILES))
    assert (again.channels, again.rate_hz, again.events) == (first.channels, first.rate_hz, first.events)
    np.testing.assert_array_equal(again.samples, first.samples)
