"""Any bytes give a recording or one clear line, in bounded time and memory.

RTGAIT_FUZZ sets the rounds for each file, for a longer run.
"""

import os
import random
import re
import time

import numpy as np
import pytest

from rtgait.analysis.inspection import inspect
from rtgait.errors import InputError
from rtgait.recordings.options import ReadOptions
from rtgait.sessions.reading import read_recording
from tests.recordings.lab import EXPECTED, LAB_FILES

ROUNDS = int(os.environ.get("RTGAIT_FUZZ", "20"))
OURS = [name for name in EXPECTED if name.endswith(("csv", "txt", "lvm", "anc", "trc", "c3d", "edf", "bdf"))]
NUMBERS = [b"0", b"-1", b"1e308", b"1e-320", b"99999999", b"nan", b"inf", b"", b"1,5", b"9" * 400]
PIECES = [b'"', b"\n", b"\t", b",", b";", b"\0", b"\xff\xff", b"\x7f\x80", b"#", b" " * 3000]
OPTIONS = [{}, {"gaps": "blank"}, {"gaps": "blank", "rate": 100}, {"gaps": "blank", "resample": 500}]
LONGEST_S = 5
MOST_VALUES = 10**7


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 6])):
        # Half of the damage goes to the header, where the decisions are.
        place = rng.randrange(min(len(content), rng.choice([30, 1100, 10**6, 10**6])) + 1)
        before, after = content[:place], content[place:]
        content = rng.choice(
            [
                before,
                before + rng.randbytes(1) + after[1:],
                before + (piece := rng.choice(PIECES)) + after[len(piece) :],
                before + rng.choice(PIECES) + after,
                before + re.sub(rb"[\d.]+", rng.choice(NUMBERS), after, count=1),
                before + re.sub(rb"\n.*", b"", after, count=1),
                before + re.sub(rb"(\n.*)", rb"\1\1", after, count=1),
                before + content[rng.randrange(len(content) + 1) :],
            ]
        )
    return content


@pytest.mark.parametrize("name", OURS)
def test_a_damaged_file_gives_a_recording_or_one_line(name, tmp_path):
    rng, content = random.Random(name), (LAB_FILES / name).read_bytes()
    for _ in range(ROUNDS):
        (tmp_path / name).write_bytes(damaged(content, rng))
        began_s = time.process_time()
        try:
            recording = read_recording(tmp_path / name, ReadOptions(**rng.choice(OPTIONS)))
        except InputError as error:
            assert str(error).startswith(str(tmp_path / name)) and "\n" not in str(error) and len(str(error)) < 2000
        else:
            assert np.isfinite(recording.samples).all() and np.isfinite(recording.times).all()
            assert recording.samples.size < MOST_VALUES and inspect(recording)["samples"] == len(recording)
        assert time.process_time() - began_s < LONGEST_S
