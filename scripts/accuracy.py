"""Rebuild the tables of docs/accuracy.md: `make accuracy`, or name some tables to rebuild just those.

The recordings are looked for in $RTGAIT_DATA. Every figure comes through the public readers and `evaluate`.
"""

import logging
import os
import re
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import sensor_accuracy
from joblib import Parallel, delayed
from scipy.stats import mannwhitneyu

import rtgait
from rtgait.analysis import trouble
from rtgait.analysis.anova import two_way
from rtgait.analysis.compare import ENG_STUDIES, Comparison, units
from rtgait.analysis.evaluate import Outcome, Variant
from rtgait.analysis.gait_analysis import analyse_walk
from rtgait.analysis.protocol import Protocol
from rtgait.analysis.scoring import score
from rtgait.analysis.stress import CLEAN, HARMFUL_POINTS, Stress, as_fraction
from rtgait.decoding.fit.check import Fit, check
from rtgait.learning.published.insole import PHASES
from rtgait.recordings.recording import runs
from rtgait.sheet import Sheet

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("RTGAIT_DATA", ROOT.parent / "shared" / "data"))
PAGE = ROOT / "docs" / "accuracy.md"
SPEEDS = (20, 30, 40)
LEGS = ("left", "right")
SAME_DAY, NEW_SUPPORT = "Overground, same day", "Overground, new support"
WALKS = (SAME_DAY, NEW_SUPPORT, "Stroke", "Human", "Mouse")
CUFFS = ("ENG Flex", "ENG Pinch")

# Name: the files, the study that reads them, and what is held out.
SETS: dict[str, tuple[str, str | None, dict[str, Any]]] = {
    "ENG Flex": ("eng-rat-cuff/data.mat", "eng-flex", {}),
    "ENG Pinch": ("eng-rat-cuff/data.mat", "eng-pinch", {}),
    "Mouse": ("emg-mouse-treadmill/*.txt", "mouse", {"within": r"(?:egr3|wt)-\d+"}),
    "Human": ("emg-human-c3d/*_C[45]_*.c3d", "human", {"group": r"^\d+"}),
    "Stroke": ("emg-stroke/TVC*.gz", None, {"within": r"TVC\d+"}),
    **{f"{SAME_DAY} {leg}": ("emg-overground/*.gz", f"overground-{leg}", {"within": r"S\d_[a-z]+"}) for leg in LEGS},
    **{
        f"{NEW_SUPPORT} {leg}": (
            "emg-overground/S[35]*.gz",
            f"overground-{leg}",
            {"within": r"S\d", "test": "_supported"},
        )
        for leg in LEGS
    },
    "3DC": ("emg-forearm-3dc/*/*/EMG/*.gz", "forearm-3dc", {"within": r"Participant\d+", "test": "/test/EMG"}),
    "Levels": ("emg-forearm-levels/*/*0P_*.gz", "forearm-levels", {"within": r"S\d+", "test": "_R[34]"}),
    "Left foot": ("insole-parkinson/Ga*.txt", "insole", {"test": "GaCo09|GaCo10|GaPt"}),
    "Right foot": ("insole-parkinson/Ga*.txt", "insole-right", {"test": "GaCo09|GaCo10|GaPt"}),
    "Knee": ("knee-treadmill/*.csv", None, {"within": "left|right", "strides": (10, 15)}),
}
PAPER = {"WPT": 96.78, "WT": 93.05, "TFD": 92.51, "2": 88.63, "5": 96.85, "10": 96.82}
PAPER |= {"Bayes": 92.84, "validation": 92.20, "LDA": 90.33, "MLP": 92.46}


@cache
def load(pattern: str, study: str | None) -> list[rtgait.Recording]:
    paths = sorted(DATA.glob(pattern))
    if not paths:
        sys.exit(f"nothing matches {DATA / pattern}; set RTGAIT_DATA")
    return [rtgait.read(path, study and ROOT / "studies" / f"{study}.toml") for path in paths]


@cache
def comparison(name: str) -> Comparison:
    if name == "Simulated":
        return Comparison(rats(), Protocol.parse({"within": r"rat\d", "test": "second"}, name))
    pattern, study, protocol = SETS[name]
    return Comparison(load(pattern, study), Protocol.parse(protocol, name))


def result(name: str, preset: str, **options: Any) -> rtgait.Evaluation:
    if name in (SAME_DAY, NEW_SUPPORT):
        return rtgait.Evaluation([each for leg in LEGS for each in result(f"{name} {leg}", preset, **options).outcomes])
    return comparison(name).results([Variant(preset, options)])[0]


def ours(name: str) -> rtgait.Evaluation:
    return result(name, "eng" if name in CUFFS else "emg-gait")


@cache
def rats() -> list[rtgait.Recording]:
    """Subjects 1 to 5: the decoders were developed on others."""
    return [
        replace(
            rtgait.simulate(20, subject=rat, speed=speed, seed=100 * walk + speed), name=f"rat{rat} {speed}cm/s {part}"
        )
        for rat in range(1, 6)
        for speed in SPEEDS
        for walk, part in enumerate(("first", "second"))
    ]


def rescored(
    evaluation: rtgait.Evaluation, *, recipe: trouble.Recipe | None = None, having: str = "", joined: bool = False
) -> rtgait.Evaluation:
    """The same models on test recordings that are disturbed, chosen by a pattern in their names, or joined."""
    outcomes: list[Outcome] = []
    for each in evaluation.outcomes:
        tests = [test for test in each.fold.test if re.search(having, test.name)]
        if recipe:
            tests = [
                trouble.disturbed(test, recipe, seed) for seed, test in enumerate(tests, len(outcomes) * len(tests))
            ]
        tests = [end_to_end(tests)] if joined else tests
        scores = [score(each.model, test) for test in tests]
        outcomes.append(replace(each, fold=each.fold._replace(test=tests), scores=scores))
    return rtgait.Evaluation(outcomes)


def headline(evaluation: rtgait.Evaluation) -> list[Any]:
    summary = evaluation.summary()
    return [100 * summary["mean_fold_accuracy"], summary["switches_per_true"]]


def gait() -> list[Sheet]:
    rows, timings = [], []
    for name in (*WALKS, *CUFFS):
        each = ours(name).summary()
        counts = [each[key] for key in ("steps", "missed_steps", "false_bursts")]
        rows.append([name, *counts, 100 * each["mean_fold_accuracy"], each["switches_per_true"]])
        if name in WALKS:
            bursts = [f"{each['bursts'][key]:.0f}" for key in ("median_absolute_error_ms", "median_error_ms")]
            timings.append([name, 100 * each["progress_error_share"], *bursts])
    header = ["Data", "Mean error of progress, % of the stride", "Burst's median distance from its target, ms"]
    return [
        Sheet("", ["Data", "Steps", "Missed steps", "False bursts", "Accuracy, %", "Switches"], rows),
        Sheet("Timing within the stride", [*header, "Median lateness, ms"], timings),
    ]


def bad_day() -> list[Sheet]:
    stresses = {name: ours(name).stressed().stress for name in (*WALKS, *CUFFS)}
    raw = [fold for fold, each in enumerate(ours("Mouse").outcomes) if "wt-3" not in each.fold.name]
    costs, checks = [], []
    for name, stress in stresses.items():
        assert stress
        parts = {name: stress}
        if name == "Mouse":
            parts["The three mice with raw EMG"] = Stress([each for each in stress.trials if each.fold in raw])
        for words, part in parts.items():
            got = {key: 100 * each["mean_fold_accuracy"] for key, each in part.summary()["troubles"].items()}
            costs.append([words, *(got.get(key) for key in (CLEAN, *trouble.BAD_DAY))])
        told = stress.summary()
        counts = told["harmful_wrong_signals"], told["troubles"][CLEAN]["fit_check"], told["harmless_bad_days"]
        missed = Counter(
            each.trouble
            for each in stress.trials
            if each.trouble in trouble.WRONG_SIGNALS and each.lost_points > HARMFUL_POINTS and not each.flagged
        )
        checks.append([name, *map(as_fraction, counts), ", ".join(f"{key} {n}" for key, n in missed.items()) or None])
    header = ["Called unfit", "Wrong signals that cost over 10 points", "Clean recordings"]
    return [
        Sheet("", ["Accuracy, %", *map(str.capitalize, (CLEAN, *trouble.BAD_DAY))], costs),
        Sheet("The fit check", [*header, "Bad days that cost 3 points or less", "Wrong signals not flagged"], checks),
    ]


def adapting() -> list[Sheet]:
    def accuracy(pairs: list[tuple[rtgait.Model, Sequence[rtgait.Recording]]]) -> float:
        return float(np.mean([100 * rtgait.evaluate(model, tests).summary()["accuracy"] for model, tests in pairs]))

    rows = []
    changes: dict[str, trouble.Recipe] = {f"gain {each:g}": trouble.gain(each) for each in (0.5, 2)}
    changes["noise of 1 SD"] = trouble.WRONG_SIGNALS["heavy noise"]
    for name, (words, recipe) in product(CUFFS, changes.items()):
        [each] = ours(name).outcomes
        [known], [unseen] = each.fold.train, each.fold.test
        short = replace(trouble.disturbed(known, recipe, 0).cut(-4 * round(known.rate_hz), len(known)), labels=None)
        tests = [trouble.disturbed(unseen, recipe, 1)]
        try:
            adapted: float | str = accuracy([(rtgait.adapt(each.model, [short]), tests)])
        except rtgait.InputError:
            adapted = "refused"
        rows.append([f"{name}, {words}", "4 s without labels", accuracy([(each.model, tests)]), adapted])
    outcomes = ours(NEW_SUPPORT).outcomes
    before = accuracy([(each.model, each.fold.test[1:]) for each in outcomes])
    after = accuracy([(rtgait.adapt(each.model, each.fold.test[:1]), each.fold.test[1:]) for each in outcomes])
    rows.append([NEW_SUPPORT, "the first labelled walk", before, after])
    return [Sheet("", ["Change", "Adapted on", "Accuracy before, %", "After, %"], rows)]


def untouched() -> list[Sheet]:
    """Splits that no setting was chosen on."""
    rows = []
    for name in ("ENG Flex", "ENG Pinch"):
        [whole] = comparison(name).recordings
        model = rtgait.train("eng", [whole.cut(len(whole) // 2, len(whole))])
        rows.append(
            [f"{name}, second half then first", *headline(rtgait.evaluate(model, [whole.cut(0, len(whole) // 2)]))]
        )
    model = result("Human", "emg-gait").outcomes[0].model
    for speed, words in ("C3", "slow"), ("C1", "very slow"):
        tests = load(f"emg-human-c3d/2014001_{speed}_*.c3d", "human")
        rows.append(
            [f"Human, unseen subject at an unseen, {words} speed ({speed})", *headline(rtgait.evaluate(model, tests))]
        )
    treadmill = rtgait.read(DATA / "emg-human-treadmill" / "emg.csv", label_file="events.csv")
    rows.append(["Human treadmill, first half then second", *headline(rtgait.evaluate("emg-gait", [treadmill]))])
    return [Sheet("", ["Data", "rtgait, %", "switches"], rows)]


def simulated() -> list[Sheet]:
    rows = []
    for speed in SPEEDS:
        for preset in ("eng", "wpt-gmm"):
            some = rescored(result("Simulated", preset), having=f"{speed}cm")
            events = some.summary()["events"].values()
            delays = [f"{each['mean_delay_ms']:.0f} ({each['p95_delay_ms']:.0f})" for each in events]
            rows.append([speed, f"`{preset}`", *headline(some), *delays, sum(each["missed"] for each in events)])
    header = ["cm/s", "Preset", "Simulated, %", "switches", "initial contact, ms", "toe off, ms", "missed events"]
    gains = [headline(rescored(result("Simulated", "eng"), recipe=trouble.gain(gain)))[0] for gain in (1, 0.5, 2)]
    return [Sheet("", header, rows), Sheet("", ["Simulated `eng`, %: gain 1", "gain 0.5", "gain 2"], [gains])]


def stops(signal: str, rat: int) -> np.ndarray:
    """With standing in training and without: stops, those with a false swing, first steps caught, and false alarms."""
    walk = partial(rtgait.simulate, signal=signal, subject=rat)
    test, counts = walk(180, seed=1, pause_every=4), np.zeros((2, 4), dtype=int)
    assert test.labels is not None
    phases_s = np.array(runs(test.labels)[:-1])[:, :2] / test.rate_hz
    for row, pause_every in zip(counts, (20, 0)):
        model = rtgait.train("eng" if signal == "eng" else "emg-gait", [walk(30, pause_every=pause_every)])
        decided = rtgait.predict(model, test)
        swings = decided.samples[decided.codes == 1] / test.rate_hz
        for start, stop in phases_s[np.diff(phases_s)[:, 0] > 1.2]:
            spans = (start + 0.1, stop - 0.3), (stop, stop + 0.075)
            row[:3] += [1, *(((swings > first) & (swings < last)).any() for first, last in spans)]
        row[3] = check(model, [test]).verdict.state != Fit.FITS
    return counts


def standing() -> list[Sheet]:
    rows = []
    for signal in ("emg", "eng"):
        counts = np.sum(Parallel(-1)(delayed(stops)(signal, rat) for rat in range(1, 6)), axis=0).tolist()
        rows += [[signal.upper(), words, *row[:3], f"{row[3]} of 5"] for words, row in zip(("yes", "no"), counts)]
    header = ["Simulated", "Standing in training", "Stops", "With a false swing", "First step caught"]
    return [Sheet("", [*header, "Walks ever called unfit"], rows)]


def paper() -> list[Sheet]:
    variants: dict[str, Any] = {"WPT": {}}
    variants |= {name: each for study in ENG_STUDIES.values() for name, each in study.items() if each}
    names = ("ENG Flex", "ENG Pinch", "Mouse", "Simulated")
    columns = []
    for name in names:
        results = comparison(name).results([Variant("wpt-gmm", each) for each in variants.values()])
        differs = [two_way(np.array([units(results[0]), units(each)]))[1] < 0.05 for each in results]
        columns.append([f"{headline(each)[0]:.1f}{' *' * star}" for each, star in zip(results, differs)])
    rows = [
        [f"{name} dimensions" if name.isdigit() else name, PAPER.get(name), *cells]
        for name, *cells in zip(variants, *columns)
    ]
    return [Sheet("", ["Variant", "Paper, %", *names], rows)]


def transfer() -> list[Sheet]:
    across = []
    first = Comparison([each for each in rats() if "rat1" in each.name], Protocol.parse({}, ""))
    walks = Comparison([each for each in rats() if "first" in each.name], Protocol.parse({}, ""))
    for words, theirs, some, pattern in (
        ("another rat", 95.26, walks, r"rat\d"),
        ("another speed", 93.98, first, r"\d+cm/s"),
    ):
        sheets = [some.transfer(pattern, preset) for preset in ("wpt-gmm", "eng")]
        across.append(
            [
                words,
                theirs,
                *(
                    float(np.mean([cell for row in each.rows for cell in row[1:] if cell is not None]))
                    for each in sheets
                ),
            ]
        )
    return [Sheet("", ["Trained on", "Paper, %", "`wpt-gmm`, simulated", "`eng`, simulated"], across)]


def forearm() -> list[Sheet]:
    names = ("3DC", "Levels")
    rows = [[f"`{preset}`", *(headline(result(name, preset))[0] for name in names)] for preset in ("ar-gmm", "lns")]
    rows.append(
        [
            "`lns`, whole trial (not causal)",
            *(100 * result(name, "lns").summary()["whole_trial_accuracy"] for name in names),
        ]
    )
    rows.insert(
        2, ["`lns`, `root=false`, as published", *(headline(result(name, "lns", root=False))[0] for name in names)]
    )
    return [Sheet("", ["Accuracy, %", *names], rows), *comparison("Levels").forearm()]


def motion() -> list[Sheet]:
    names = ("3DC", "Levels")
    both = [result(name, "emg-motion") for name in names]
    rows: list[list[Any]] = [["Clean", *(headline(each)[0] for each in both)]]
    for words, recipe in trouble.BAD_DAY.items():
        rows.append([words.capitalize(), *(headline(rescored(each, recipe=recipe))[0] for each in both)])
    wary = [[replace(o, model=replace(o.model, reject_below=0.99)) for o in each.outcomes] for each in both]
    rejecting = [rescored(rtgait.Evaluation(each)).summary() for each in wary]
    cells = [
        f"{100 * each['accepted_accuracy']:.1f}, rejecting {100 * each['rejected_share']:.0f} %" for each in rejecting
    ]
    rows.append(["With `reject_below=0.99`: of those accepted", *cells])
    before, after, joined = list[float](), list[float](), list[str]()
    for name, repetition in ("3DC", "gesture_0_"), ("Levels", "_R3"):
        trained = result(name, "emg-motion")
        adapted = [
            replace(o, model=rtgait.adapt(o.model, [t for t in o.fold.test if repetition in t.name]))
            for o in trained.outcomes
        ]
        for figures, some in (before, trained), (after, rtgait.Evaluation(adapted)):
            figures.append(headline(rescored(some, having=f"^(?!.*{repetition})"))[0])
        summary = rescored(trained, joined=True).summary()
        delay = np.mean([each["mean_delay_ms"] for each in summary["events"].values()])
        joined.append(f"{100 * summary['mean_fold_accuracy']:.1f}, {delay:.0f} ms late")
    rows.append(["Test trials shuffled and joined", *joined])
    rows += [["The test repetitions after the first", *before], ["The same, adapted on the first", *after]]
    return [Sheet("", ["`emg-motion`, accuracy, %", *names], rows)]


def end_to_end(trials: Sequence[rtgait.Recording]) -> rtgait.Recording:
    trials = [trials[index] for index in np.random.default_rng(0).permutation(len(trials))]
    classes = tuple(sorted({name for each in trials for name in each.classes}))
    labels = np.concatenate([each.labels_as(classes, np.arange(len(each))) for each in trials])
    return rtgait.Recording(
        np.vstack([each.samples for each in trials]), trials[0].rate_hz, trials[0].channels, labels, classes
    )


def lns() -> list[Sheet]:
    levels = comparison("Levels")
    conditions = {
        "low (20 %)": Comparison([each for each in levels.recordings if "20P" in each.name], levels.protocol),
        "high (80 %)": Comparison([each for each in levels.recordings if "80P" in each.name], levels.protocol),
        "combined": levels,
        "high, unseen subject": Comparison(
            [each for each in levels.recordings if "80P" in each.name], Protocol.parse({"group": r"S\d+"}, "")
        ),
    }
    tables = [each.lns()[0].rows for each in conditions.values()]
    rows = [[cells[0][0], *(f"{window:.1f} ({trial:.0f})" for _, window, trial in cells)] for cells in zip(*tables)]
    return [Sheet("", ["K", *conditions], rows)]


def insole() -> list[Sheet]:
    feet = ("Left foot", "Right foot")
    rows = [
        [f"`{preset}`", *(headline(result(name, preset))[0] for name in feet)] for preset in ("grf-hmm", "grf-fuzzy")
    ]
    walks: dict[str, list[dict[str, Any]]] = {}
    for name in feet:
        recordings = comparison(name).recordings
        for each in recordings:
            model = rtgait.train("grf-hmm", [other for other in recordings[:8] if other is not each])
            walks.setdefault(each.name, []).append(analyse_walk(model, each).summary())
    patient = np.array(["GaPt" in Path(name).name for name in walks])
    measures = {
        "abnormal transitions a stride": [
            [foot["abnormal_transitions_per_stride"] for foot in both] for both in walks.values()
        ]
    }
    for phase in PHASES:
        measures[f"{phase}, % of the time"] = [
            [100 * foot["phase_shares"][phase] for foot in both] for both in walks.values()
        ]
    groups = []
    for words, measure in measures.items():
        values = np.mean(measure, axis=1)
        test = mannwhitneyu(values[patient], values[~patient])
        area = float(test.statistic / patient.sum() / (~patient).sum())
        groups.append(
            [words, float(np.median(values[~patient])), float(np.median(values[patient])), area, float(test.pvalue)]
        )
    whole = np.array([not any(foot["missing_phases"] for foot in both) for both in walks.values()])
    groups.append(
        [
            "people with all six phases on both feet",
            *(f"{whole[some].sum()} of {some.sum()}" for some in (~patient, patient)),
            None,
            None,
        ]
    )
    return [
        Sheet("", ["Swing agrees, %", *feet], rows),
        Sheet("", ["Median", "controls", "patients", "AUC", "p"], groups),
    ]


def knee() -> list[Sheet]:
    return comparison("Knee").knee()[:1]


def imu() -> list[Sheet]:
    return sensor_accuracy.imu_tables(DATA)


def switch() -> list[Sheet]:
    return sensor_accuracy.switch_tables(DATA, ROOT / "studies")


def main(names: Sequence[str]) -> None:
    logging.disable(logging.WARNING)
    tables = (
        gait,
        imu,
        switch,
        adapting,
        untouched,
        bad_day,
        standing,
        simulated,
        motion,
        paper,
        transfer,
        forearm,
        lns,
        insole,
        knee,
    )
    if unknown := set(names) - {table.__name__ for table in tables}:
        sys.exit(f"no table is called {unknown.pop()!r}; choose from {', '.join(each.__name__ for each in tables)}")
    for table in tables:
        if table.__name__ in names or not names:
            text = "\n".join((f"{sheet.title}:\n\n" if sheet.title else "") + sheet.markdown() for sheet in table())
            head, start, rest = PAGE.read_text().partition(f"<!-- {table.__name__} -->\n")
            PAGE.write_text(head + start + text + rest[rest.index("<!-- end -->") :])
            print(text, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
