"""CSV as people save it gives the clean file's result, or one line that names the cause."""

import gzip
import re

import numpy as np
import pytest

import rtgait
from tests.support import cli, cli_json, refusal

SAMPLES = np.round(np.random.default_rng(0).normal(size=(200, 2)), 4)
LABELS = ["Appui é"] * 80 + [""] * 20 + ["swing"] * 100
ROWS = [f"{n / 1000:.3f},{a},{b},{label}" for n, ((a, b), label) in enumerate(zip(SAMPLES, LABELS))]
CLEAN = "\n".join(["time,ta,gm,label", *ROWS]) + "\n"


def cells(change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in CLEAN.splitlines())


def times(change, name="time"):
    return cells(lambda row: [name if row[0] == "time" else change(float(row[0])), *row[1:]])


VARIANTS = {
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "code page": CLEAN.encode("cp1252"),
    "title and units": ("Rat 7, day 2\n\n" + CLEAN.replace("label\n", "label\ns,mV,mV,\n")).encode(),
    "blank lines": CLEAN.replace("\n", "\n\n").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "milliseconds": times(lambda t: f"{1000 * t:.0f}", "Time (ms)").encode(),
    "late start": times(lambda t: f"{t + 1234.5:.3f}").encode(),
    "order and case": cells(lambda row: row[::-1]).replace("ta,time", "TA,TIME").encode(),
    "quotes": cells(lambda row: [f'"{cell}"' for cell in row]).encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_as_the_clean_file(name, tmp_path):
    (tmp_path / "a.csv").write_bytes(VARIANTS[name])
    read = rtgait.read(tmp_path / "a.csv").with_channels(["ta", "gm"])
    np.testing.assert_array_equal(read.samples, SAMPLES.astype(np.float32))
    assert read.rate_hz == 1000 and [[*read.classes, ""][code] for code in read.labels] == LABELS


@pytest.mark.parametrize(
    ("text", "cause", "flags"),
    [
        (re.sub(r"(?m)^.*?,(.*),.*$", r"\1", CLEAN).partition("\n")[2], "--rate", {"rate": 1000}),
        (times(lambda t: f"{1000 * t:.0f}"), "--time-unit", {"time_unit": "ms"}),
        (CLEAN.replace(ROWS[50] + "\n", ""), "line 52: 1 ms of samples are missing", {"gaps": "blank"}),
        (CLEAN.replace(ROWS[50], "0.050,NaN,1,x"), "line 52: 'ta' is empty or not finite", {"gaps": "blank"}),
        (CLEAN.replace(ROWS[50], "0.050,oops,1,x"), "line 52: 'oops'", None),
        (CLEAN.replace(ROWS[50], "0.010,1,1,x"), "time runs backwards", None),
        ("", "is empty", None),
        ("time," + ",".join(f"c{n}" for n in range(5000)) + "\n" + "0" + ",1" * 5000 + "\n", "over the limit", None),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_names_its_cause_and_the_flag_that_settles_it(text, cause, flags, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(rtgait.InputError, match=cause):
        rtgait.read(tmp_path / "a.csv")
    if flags:
        read = rtgait.read(tmp_path / "a.csv", **flags)
        np.testing.assert_array_equal(read.samples[51:], SAMPLES[51:].astype(np.float32))
        assert read.rate_hz == 1000 and ("gaps" not in flags or np.flatnonzero(read.missing).tolist() == [50])


def test_names_stay_text_in_a_spreadsheet_and_come_back_the_same(tmp_path):
    odd = rtgait.Recording(SAMPLES, 1000, ("=a", "b,c"), np.arange(200) // 100, ("-1", '=cmd|"x"'))
    rtgait.write_csv(odd, tmp_path / "a.csv")
    back = rtgait.read(tmp_path / "a.csv")
    assert (back.channels, back.classes) == (odd.channels, odd.classes) and not re.search(
        '[,\n]"?=', (tmp_path / "a.csv").read_text()
    )


def test_inspect_finds_flat_clipped_and_mains_and_draws(tmp_path):
    walk = rtgait.simulate(6, signal="emg", pause_every=0, speed=30)
    samples = walk.samples.copy()
    samples[2000:2500, 0] = 0.01
    samples[:, 1] = np.clip(samples[:, 1], -0.1, 0.1)
    samples[:, 2] += 0.2 * np.sin(2 * np.pi * 50 * np.arange(6000) / 1000)
    rtgait.write_csv(
        rtgait.Recording(samples, 1000, ("$a^$", *walk.channels[1:]), walk.labels, walk.classes), tmp_path / "a.csv"
    )
    found = cli_json("inspect", tmp_path / "a.csv", "--plot", tmp_path / "a.png")
    assert [[fault.split()[0] for fault in each["faults"]] for each in found["channels"].values()] == [
        ["flat"],
        ["clipped"],
        ["mains"],
        [],
    ]
    assert (found["rate_hz"], found["duration_s"]) == (1000, 6) and found["median_stride_s"] == pytest.approx(
        0.56, abs=0.08
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG") and "vastus" in cli(
        "inspect", tmp_path / "a.csv"
    ).out
    assert "no such file" in refusal("inspect", tmp_path / "b.csv")
