"""The tables of docs/accuracy.md for `imu-gait` and `switch`. No label is read in calibration."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import rtgait
from rtgait.analysis.steps import bursts_in
from rtgait.recordings.recording import runs
from rtgait.sheet import Sheet

LEGS = ("left", "right")
KEPT_OUT = {"imu-start-stop": "02468", "imu-impaired": ("AB937", "AB939", "AB940"), "imu-stroke": ("03", "07", "11")}
"""The people whom no setting of `imu-gait` was chosen on: by the last digit of the name, or by the number."""
LAST_OF_STANCE = 4
"""Of the knee set's seven phases."""
STANDING_S = 2.0
"""A labelled stance that lasts longer is standing."""


class Person(NamedTuple):
    calibration: Sequence[rtgait.Recording]
    tests: Sequence[rtgait.Recording]


def files(folder: Path, pattern: str) -> list[Path]:
    paths = sorted(folder.glob(pattern))
    if not paths:
        raise SystemExit(f"nothing matches {folder / pattern}; set RTGAIT_DATA")
    return paths


def turned(recording: rtgait.Recording, seed: int) -> rtgait.Recording:
    """Six axes, as a sensor that is strapped on at random would give them."""
    return replace(
        recording, samples=recording.samples @ np.kron(np.eye(2), Rotation.random(random_state=seed).as_matrix())
    )


def calibrated(preset: str, recordings: Sequence[rtgait.Recording]) -> rtgait.Model:
    return rtgait.train(preset, [replace(each, labels=None, classes=()) for each in recordings])


def bursts_in_standing(evaluation: rtgait.Evaluation) -> int:
    count = 0
    for outcome in evaluation.outcomes:
        for each in outcome.scores:
            for start, stop in bursts_in(each.truth == 0):
                if stop - start > STANDING_S * outcome.model.timing.decision_hz:
                    count += int((np.diff(each.prediction.codes[start:stop]) > 0).sum())
    return count


def row(name: str, preset: str, people: Sequence[Person]) -> list[Any]:
    outcomes = [
        each for one in people for each in rtgait.evaluate(calibrated(preset, one.calibration), one.tests).outcomes
    ]
    evaluation = rtgait.Evaluation(outcomes)
    summary, events = evaluation.summary(), evaluation.events()
    delays_ms = [1000 * np.array(events[event].delays_s) for event in ("initial contact", "toe off")]
    counts = [summary[key] for key in ("steps", "missed_steps", "false_bursts")]
    errors = [f"{np.median(each):+.0f} ({np.abs(each).mean():.0f})" for each in delays_ms]
    return [name, *counts, bursts_in_standing(evaluation), 100 * summary["accuracy"], *errors]


def sheet(rows: list[list[Any]]) -> Sheet:
    header = ["Data", "Steps", "Missed", "False", "Bursts in standing", "Accuracy, %", "Heel strike, ms", "Toe off, ms"]
    return Sheet("", header, rows)


def start_stop(data: Path, sensors: Sequence[str], chosen: Callable[[str], bool]) -> Iterator[Person]:
    for seed, path in enumerate(files(data, "imu-start-stop/*.csv.gz")):
        for leg in LEGS if chosen(path.name.removesuffix(".csv.gz")[-1]) else ():
            walk = rtgait.read(path, channels=[f"{leg}_{each}" for each in sensors], label=leg)
            walks = [turned(walk, seed) if len(walk.channels) == 6 else walk]
            yield Person(walks, walks)


def impaired(data: Path, chosen: Callable[[str], bool]) -> Iterator[Person]:
    for person in sorted({path.name.rpartition("_")[0] for path in files(data, "imu-impaired/*.csv.gz")}):
        for leg in LEGS if chosen(person) else ():
            bouts = [
                rtgait.read(path, channels=[f"{leg}_*"], label=leg) for path in files(data, f"imu-impaired/{person}_*")
            ]
            yield Person(bouts[:5], bouts)


def alternation(name: str, preset: str, pairs: Sequence[Sequence[rtgait.Recording]]) -> list[Any]:
    """How often a step of one leg follows one of the other. Each leg is calibrated on its first 20 s."""
    changes: list[bool] = []
    for pair in pairs:
        starts = []
        for leg, walk in enumerate(pair):
            decided = rtgait.predict(calibrated(preset, [walk.cut(0, round(20 * walk.rate_hz))]), walk)
            starts += [(time, leg) for time in decided.times[1:][np.diff(decided.codes) > 0]]
        changes += (np.diff([leg for _, leg in sorted(starts)]) != 0).tolist()
    return [name, len(changes), 100 * float(np.mean(changes))]


def imu_tables(data: Path) -> list[Sheet]:
    rows, even, healthy = [], KEPT_OUT["imu-start-stop"], KEPT_OUT["imu-impaired"]
    for site in ("shank", "foot"):
        rows.append(
            row(
                f"Start and stop, {site}, kept out", "imu-gait", [*start_stop(data, [f"{site}_*"], lambda n: n in even)]
            )
        )
        rows.append(row("The same, tuned on", "imu-gait", [*start_stop(data, [f"{site}_*"], lambda n: n not in even)]))
    groups: dict[str, Callable[[str], bool]] = {
        "Bouts, 3 healthy, kept out": lambda name: name[-5:] in healthy,
        "Bouts, 2 healthy and 1 impaired, tuned on": lambda name: name[-5:] not in healthy and "severe" not in name,
        "Bouts, 2 severely impaired, tuned on": lambda name: "severe" in name,
        "Bouts, all 8": lambda name: True,
    }
    rows += [row(name, "imu-gait", [*impaired(data, chosen)]) for name, chosen in groups.items()]

    [path] = files(data, "imu-foot-markers/left.csv.gz")
    shoe, markers = turned(rtgait.read(path, channels=["gyro*", "accel*"]), 0), rtgait.read(path, channels=["marker*"])
    first = shoe.cut(0, round(10 * shoe.rate_hz))
    rows.append(row("Shoe with markers, tuned on", "imu-gait", [Person([first], [shoe])]))
    pitch = rtgait.predict(calibrated("imu-gait", [first]), shoe).pitch_deg
    assert pitch is not None and shoe.labels is not None
    errors = [float(pitch[a:b].max() - markers.samples[a:b].max()) for a, b, swing in runs(shoe.labels) if swing == 1]

    stroke: dict[bool, list[list[rtgait.Recording]]] = {True: [], False: []}
    for seed, left in enumerate(files(data, "imu-stroke/*_left.csv.gz")):
        pair = [turned(rtgait.read(left.with_name(left.name.replace("left", leg))), seed) for leg in LEGS]
        stroke[left.name[2:4] in KEPT_OUT["imu-stroke"]].append(pair)
    steps = [alternation("3 stroke survivors, kept out", "imu-gait", stroke[True])]
    steps.append(alternation("3 stroke survivors, tuned on", "imu-gait", stroke[False]))
    return [
        sheet(rows),
        Sheet("Steps of both legs, with no labels", ["Data", "Steps", "Alternating, %"], steps),
        Sheet(
            "Each swing's highest pitch, against the markers",
            ["Swings", "Mean error, degrees", "SD, degrees"],
            [[len(errors), float(np.mean(errors)), float(np.std(errors, ddof=1))]],
        ),
    ]


def bouncing(walk: rtgait.Recording) -> rtgait.Recording:
    """At 100 Hz, a switch that falls back once within 20 ms of each change."""
    samples = walk.samples.copy()
    for at, column in np.argwhere(np.diff(walk.samples[:-2], axis=0)):
        samples[at + 2, column] = walk.samples[at, column]
    return replace(walk, samples=samples)


def switch_tables(data: Path, studies: Path) -> list[Sheet]:
    rows = [
        row("Start and stop, heel and toe pressure", "switch", [*start_stop(data, ["heel", "toe"], lambda n: True)])
    ]
    insoles = [
        rtgait.read(path, studies / f"{study}.toml", stop=60)
        for path in files(data, "insole-parkinson/Ga*.txt")
        for study in ("insole", "insole-right")
    ]
    rows.append(row("Insoles, 4 forces", "switch", [Person([each.cut(0, 1500)], [each]) for each in insoles]))
    switches = []
    for path in files(data, "knee-treadmill/*.csv"):
        walk = bouncing(rtgait.read(path, channels=["heel", "toe"]))
        assert walk.labels is not None
        in_swing = np.array([int(name) > LAST_OF_STANCE for name in walk.classes])[walk.labels]
        switches.append(replace(walk, labels=in_swing.astype(int), classes=("stance", "swing")))
    people = [Person([each.cut(0, 1000)], [each]) for each in switches]
    rows.append(row("Heel and toe switches, 20 ms of bounce added", "switch", people))
    pairs = [[rtgait.read(path, channels=[f"{leg}_*"]) for leg in LEGS] for path in files(data, "foot-force/*.csv.gz")]
    steps = [alternation("Heel and ball forces, 2 to 6 km/h", "switch", pairs)]
    return [sheet(rows), Sheet("Steps of both legs, with no labels", ["Data", "Steps", "Alternating, %"], steps)]
