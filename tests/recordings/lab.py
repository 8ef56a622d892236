"""The files in the layouts of labs' own software, and what the tests of readers share."""

import json

import numpy as np

from tests.support import ROOT, cli

LAB_FILES = ROOT / "tests" / "fixtures" / "lab-files"
EXPECTED = json.loads((LAB_FILES / "expected.json").read_text())
COUNTS = np.random.default_rng(0).integers(-2000, 2000, (2048, 2)).astype("<i2")


def inspected(path, *flags):
    """What `inspect` finds, and what it says beside that."""
    result = cli("inspect", path, *flags, "--json")
    assert result.status == 0, result.err
    return json.loads(result.out), result.err


def edited(folder, name, change):
    """A copy of one of the lab files with its text changed."""
    (folder / name).write_text(change((LAB_FILES / name).read_text()))
    return folder / name


def written(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def events(recording):
    return [(round(event.time_s, 6), event.name) for event in recording.events]
