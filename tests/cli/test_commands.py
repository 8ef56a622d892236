import csv
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import rtgait
from rtgait.bench import decode
from rtgait.cli.main import COMMANDS
from rtgait.learning.presets import PRESETS, method_of
from rtgait.recordings.options import ReadOptions
from tests.support import ROOT, cli, cli_json, refusal


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    assert cli("simulate", "-o", folder / "a.csv", "--seconds", 4).status == 0
    assert cli("train", "--preset", "wpt-gmm", "-o", folder / "m", folder / "a.csv").status == 0
    (folder / "plain.csv").write_text("time,sciatic\n" + "".join(f"{n / 24_000},{n % 7}\n" for n in range(2000)))
    (folder / "slow.csv").write_text(
        "time,sciatic,label\n" + "".join(f"{n / 100},{n % 7},{n // 50}\n" for n in range(100))
    )
    return folder


def test_predict_prints_a_row_for_each_frame_and_a_cut_changes_none(folder):
    whole = cli("predict", folder / "m", folder / "a.csv").out.splitlines()
    rows = list(csv.DictReader(whole))
    assert (
        whole[0] == "time,label,p_stance,p_swing"
        and len(rows) == 240
        and float(rows[0]["time"]) == pytest.approx(399 / 24_000)
    )
    assert all((row["label"] == "swing") == (float(row["p_swing"]) > 0.5) for row in rows)
    (folder / "cut.csv").write_text("".join((folder / "a.csv").read_text().splitlines(True)[:30_123]))
    assert cli("predict", folder / "m", folder / "cut.csv").out.splitlines() == whole[:76]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("train --preset emg -o x a.csv", "did you mean"),
        ("train --preset wpt-gmm --set dimension=2 -o x a.csv", "did you mean 'dimensions'"),
        ("train --preset wpt-gmm --blank-ms 14 -o x a.csv", "lower the pulse rate"),
        ("train --preset wpt-gmm -o a.csv a.csv", "would be lost"),
        ("train --preset wpt-gmm -o no/x a.csv", "does not exist"),
        ("train --preset eng -o x plain.csv", "has no labels"),
        ("train --preset eng -o x slow.csv", "too slow"),
        ("train --preset eng -o x a.csv slow.csv", "train on one rate"),
        ("train --preset grf-fuzzy -o x slow.csv", "'heel'"),
        ("train --adapt m -o x a.csv", "cannot be adapted"),
        ("predict m slow.csv", "trained at 24000 Hz"),
        ("predict a.csv a.csv", "not an rtgait model"),
        ("evaluate a.csv", "--preset"),
        ("evaluate --preset eng --group ( a.csv", "no regular expression"),
        ("simulate -o x --speed fast", "speed"),
        ("simulate -o x --seconds nan", "--seconds"),
        ("run absent.toml", "cannot be read"),
        ("replay a.csv", "not an rtgait session"),
        ("fly", "invalid choice"),
    ],
)
def test_bad_input_gives_one_line_and_loses_nothing(folder, monkeypatch, line, words):
    monkeypatch.chdir(folder)
    before = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    assert words in refusal(*line.split())
    assert before == {path: path.stat().st_mtime_ns for path in folder.iterdir()}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(command):
    with pytest.raises(SystemExit) as ended:
        cli(command, "--help")
    assert ended.value.code == 0


def test_the_manual_names_every_option():
    methods = "".join((ROOT / "docs" / name).read_text() for name in ("methods.md", "sensors.md"))
    recordings = (ROOT / "docs" / "recordings.md").read_text()
    assert [
        key
        for preset in PRESETS
        for key in (preset, *method_of(preset).Options.model_fields)
        if f"`{key}`" not in methods
    ] == []
    assert [key for key in ReadOptions.model_fields if f"--{key.replace('_', '-')}" not in recordings] == []


def imported_by(*words):
    code = "import sys, rtgait.cli.main as m\ntry: m.main(sys.argv[1:])\nfinally: print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True, check=True).stderr.split()
    )


def test_help_and_predict_import_only_what_they_need(folder):
    assert not imported_by("--help") & {"numpy", "pydantic", "rich"}
    assert not imported_by("predict", folder / "m", folder / "a.csv") & {
        "sklearn",
        "matplotlib",
        "nidaqmx",
        "scipy.signal",
    }


def test_the_public_api_is_what_the_manual_shows_and_its_example_runs(tmp_path, monkeypatch):
    text = (ROOT / "docs" / "api.md").read_text()
    assert all(getattr(rtgait, name).__name__ == name and f"`{name}" in text for name in rtgait.__all__)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert names["figures"]["accuracy"] > 0.9


def test_the_simulator_is_seeded_and_has_the_amplifiers_band():
    one, again, other = (rtgait.simulate(2, **settings).samples[:, 0] for settings in ({}, {}, {"subject": 1}))
    power, hz = np.abs(np.fft.rfft(one)) ** 2, np.fft.rfftfreq(48_000, 1 / 24_000)
    assert (one == again).all() and (one != other).any() and power[(hz > 425) & (hz < 5500)].sum() > 0.85 * power.sum()


def test_the_demo_runs_and_leaves_a_figure_and_a_rig(tmp_path, monkeypatch):
    monkeypatch.setattr("rtgait.demonstration._DRAWN_STRIDES", 8)
    result = cli_json("demo", "--seconds", 2, "-o", tmp_path)
    assert result["frames"] == 120 and result["pulses"] > 0 and result["accuracy_percent_simulated"] > 80
    assert all((tmp_path / name).stat().st_size > 20_000 for name in ("demo.png", "loop.png"))
    assert cli("doctor", tmp_path / "rig.toml").status == 0


def test_the_decode_bench_reports_each_preset_beside_its_baseline(monkeypatch):
    monkeypatch.setattr(decode, "PRESETS", {name: PRESETS[name] for name in ("wpt-gmm", "ar-gmm")})
    result = cli_json("bench", "decode", "--seconds", 0.2)
    assert all(
        each["same_decisions"] and 0 < each["median_us"] <= each["p99_us"] and each["baseline_median_us"]
        for each in result.values()
    )
    assert len(decode.sheets(result)[0].rows) == 2


@pytest.mark.xdist_group("processes")
@pytest.mark.slow
def test_the_daemon_bench_sees_every_frame_and_pulse():
    result = cli_json("bench", "daemon", "--seconds", 5, "--source", "bitalino", "--stimulator", "p24")
    assert (
        result["frames_recorded"] == 300
        and result["pulses_delivered"] == result["pulses"] > 0 < result["monitor_updates"]
    )


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_works_installed_outside_the_checkout(origin, folder, tmp_path):
    source, pip = tmp_path / "source", [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests"))
    if origin == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source], check=True)
        target = next(tmp_path.glob("*.whl"))
    else:
        for words in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "Test"],
        ):
            subprocess.run(["git", "-C", source, *words], check=True)
        target = f"git+file://{source}"
    subprocess.run(
        [*pip, "install", "--no-deps", "--no-build-isolation", "--no-compile", "--target", tmp_path / "site", target],
        check=True,
    )
    code = "import rtgait, firmware_bridge.pulsepal.driver as d, sys\n"
    code += "print(rtgait.__file__, d.__file__, rtgait.load_model(sys.argv[1]).preset)"
    done = subprocess.run(
        [sys.executable, "-c", code, folder / "m"], cwd=tmp_path / "site", capture_output=True, text=True, check=True
    )
    assert done.stdout.count(str(tmp_path / "site")) == 2 and done.stdout.endswith("wpt-gmm\n")
    assert all(
        (tmp_path / "site" / name).exists()
        for name in ("bin/rtgait", "rtgait/console/pages/page.js", "rtgait/py.typed")
    )
