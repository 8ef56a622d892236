"""Comparisons of presets on labelled recordings. Each row is a preset with options, which `train` takes too."""

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtgait.analysis.anova import two_way, two_way_in_words
from rtgait.analysis.evaluate import Evaluation, Progress, Variant, cross_validate, folds_for
from rtgait.analysis.protocol import Fold, Protocol, grouped
from rtgait.analysis.ranking import Entry, Ranking
from rtgait.analysis.steps import SWING_NAMES
from rtgait.errors import InputError, require
from rtgait.frames import FASTEST_SLOW_HZ
from rtgait.learning import presets
from rtgait.learning.sensors.names import IMU, feet_among, holds, imus_among, is_mechanical
from rtgait.recordings.names import fold, matching
from rtgait.recordings.recording import Recording
from rtgait.sheet import Sheet

_BLOCKS = 5
ENG_STUDIES: dict[str, dict[str, dict[str, Any]]] = {
    "Features": {
        "WPT": {},
        "WT": {"features": "wt"},
        "TFD": {"features": "tfd"},
        "RBI threshold": {"features": "rbi", "classifier": "threshold"},
    },
    "Dimensions": {"3": {}, **{str(count): {"dimensions": count} for count in (2, 5, 10)}},
    "Learning the GMM": {"proposed": {}, "Bayes": {"learning": "bayes"}, "validation": {"learning": "validation"}},
    "Classifiers": {"GMM": {}, "LDA": {"classifier": "lda"}, "MLP": {"classifier": "mlp"}},
}
_FOREARM_CLASSIFIERS = {"GMM": "gmm", "LDA": "lda", "linear perceptron": "perceptron", "MLP": "mlp"}
_FOREARM_FEATURES = {"AR+RMS+TD": "both", "AR+RMS": "ar", "TD": "td"}
_PAPERS_FITS = {
    "anfis": 79.49,
    "narx": 88.59,
    "arx": 68.8,
    "oe": 71.39,
    "nnarx": 67.66,
    "nnrarx": 68.25,
    "nnarmax": 54.71,
}


def is_a_walk(recordings: Sequence[Recording]) -> bool:
    """Whether the labels tell steps."""
    return any(fold(name) in SWING_NAMES for each in recordings for name in each.classes)


def _stem_of(names: Sequence[str]) -> str:
    """What the names start with, or else the first."""
    length = next((at for at, letters in enumerate(zip(*names)) if len(set(letters)) > 1), None)
    return names[0][:length].rstrip("_ .-") or names[0]


def sensor_variants(recordings: Sequence[Recording], *, named: bool = False) -> dict[str, Variant]:
    """`imu-gait` for each IMU and `switch` for each foot that the channels' names show, by a name for each.

    The name says which sensor it is if there are several, or if it is to be `named`.
    """
    if {name for each in recordings for name in each.classes} != {"stance", "swing"}:
        return {}
    variants, channels = {}, recordings[0].channels
    for preset, sensors in ("imu-gait", imus_among(channels)), ("switch", feet_among(channels)):
        for names in sensors:
            variants[f"{preset} on {_stem_of(names)}" if named or len(sensors) > 1 else preset] = Variant(
                preset, {}, names
            )
    return variants


def paper_channels(recordings: Sequence[Recording]) -> list[str]:
    """Those that are left for a paper's methods, beside any sensors with a preset of their own."""
    channels = recordings[0].channels
    if not sensor_variants(recordings):
        return list(channels)
    if recordings[0].rate_hz > FASTEST_SLOW_HZ:
        return [name for name in channels if not is_mechanical(name)]
    has_knee = any("knee" in fold(name) and not holds(IMU, name) for name in channels)
    return [name for name in channels if has_knee and not holds(IMU, name)]


def paper_for(recordings: Sequence[Recording]) -> str | None:
    if not paper_channels(recordings):
        return None
    if recordings[0].rate_hz <= FASTEST_SLOW_HZ:
        return "knee"
    return "eng" if len({name for each in recordings for name in each.classes}) <= 2 else "forearm"


def units(evaluation: Evaluation) -> list[float]:
    """Accuracy in each fold or, with too few folds, in stretches of time."""
    if len(evaluation.outcomes) > 2:
        return [each.accuracy for each in evaluation.outcomes]
    blocks = np.array_split(np.concatenate([each.right for each in evaluation.scores]), _BLOCKS)
    return [block.mean() if len(block) else np.nan for block in blocks]


def _percent(evaluation: Evaluation) -> float:
    return 100 * evaluation.summary()["mean_fold_accuracy"]


@dataclass
class Comparison:
    """Presets that are trained and tested on the same folds. Each is run once, however many tables show it."""

    recordings: Sequence[Recording]
    protocol: Protocol
    options: Mapping[str, Any] = field(default_factory=dict)
    """Given to every variant of a paper."""
    jobs: int = -1
    progress: Progress | None = None
    channels: Sequence[str] = ()
    """Those of a paper's variants, if not all."""
    _done: dict[str, Evaluation] = field(default_factory=dict)
    _shown: dict[str, tuple[Variant, Evaluation]] = field(default_factory=dict)

    def _flags(self, variant: Variant) -> str:
        words = [f"--preset {variant.preset}", *(f"--set {key}={value}" for key, value in variant.options.items())]
        if variant.channels:
            wildcard = f"{_stem_of(variant.channels)}*"
            fits = matching(wildcard, self.recordings[0].channels) == list(variant.channels)
            words.append(f"--channels {shlex.quote(wildcard if fits else ','.join(variant.channels))}")
        return " ".join(words)

    def _whole(self, variant: Variant) -> Variant:
        return Variant(variant.preset, {**self.options, **variant.options}, self.channels)

    def _validate(self, variants: Sequence[Variant], folds: Sequence[Fold]) -> list[Evaluation]:
        return cross_validate(
            [each if each.preset in presets.BY_RULE else self._whole(each) for each in variants],
            folds,
            skip_transitions=self.protocol.skip_transitions,
            jobs=self.jobs,
            progress=self.progress,
        )

    def results(self, variants: Sequence[Variant]) -> list[Evaluation]:
        keys = [
            json.dumps([each.preset, presets.options_of(each.preset, each.options).model_dump()]) for each in variants
        ]
        new = {key: variant for key, variant in zip(keys, variants) if key not in self._done}
        if new:
            self._done |= zip(new, self._validate(list(new.values()), self.protocol.folds(self.recordings)))
        for key, variant in new.items():
            name = " ".join([variant.preset, *(f"{option}={value}" for option, value in variant.options.items())])
            self._shown[name] = self._whole(variant), self._done[key]
        return [self._done[key] for key in keys]

    def ranking(self, apart: Sequence[Sequence[Recording]] = ()) -> Ranking:
        """Every variant that has been run so far, and the switches and IMUs of the same walk.

        `apart` has the same files again for each sensor that has another rate.
        """
        entries = [Entry.of(name, result, self._flags(variant)) for name, (variant, result) in self._shown.items()]
        refused, shown = {}, [variant for variant, _ in self._shown.values()]
        for recordings in (self.recordings, *apart):
            sensors = sensor_variants(recordings, named=bool(apart))
            if not shown:
                sensors = {name: each._replace(options=self.options) for name, each in sensors.items()}
            folds = (
                self.protocol.folds(recordings)
                if apart
                else folds_for([*sensors.values(), *shown], recordings, self.protocol)
            )
            for name, variant in sensors.items():
                try:
                    entries.append(Entry.of(name, self._validate([variant], folds)[0], self._flags(variant)))
                except InputError as error:  # One dead sensor must not cost the comparison of the others.
                    refused[name] = str(error)
        require(entries, "; ".join(f"{name}: {cause}" for name, cause in refused.items()))
        return Ranking(entries, refused)

    def study(self, title: str, variants: Mapping[str, Variant]) -> Sheet:
        """The first variant is the one that the others are tested against."""
        results = self.results(list(variants.values()))
        table, rows = np.array([units(each) for each in results]), []
        for index, ((name, variant), result) in enumerate(zip(variants.items(), results)):
            summary, indexes = (
                result.summary(),
                [each.model.notes.get("fisher_index", np.nan) for each in result.outcomes],
            )
            p = two_way(table[[0, index]])[1] if index else None
            figures = [
                _percent(result),
                100 * float(np.nanstd(table[index])),
                summary["switches_per_true"],
                float(np.mean(indexes)),
            ]
            steps = [summary[key] for key in ("missed_steps", "false_bursts") if key in summary]
            rows.append([name, *figures, p, *steps, self._flags(variant._replace(channels=self.channels))])
        header = [
            "variant",
            "accuracy, %",
            "SD",
            "switches per true change",
            "Fisher's index",
            "p against the first",
            *(["missed steps", "false bursts"] if steps else []),
            "train with",
        ]
        over = f"{table.shape[1]} " + ("folds" if len(results[0].outcomes) > 2 else "stretches of the test data")
        return Sheet(title, header, rows, f"Two-way ANOVA over {over}: {two_way_in_words(table)}.")

    def eng(self) -> list[Sheet]:
        studies = {
            title: {name: Variant("wpt-gmm", each) for name, each in study.items()}
            for title, study in ENG_STUDIES.items()
        }
        ours = "eng" if self.recordings[0].rate_hz > 5000 else "emg-gait"
        studies["Beside rtgait's own"] = {"wpt-gmm": Variant("wpt-gmm", {}), ours: Variant(ours, {})}
        self.results([variant for study in studies.values() for variant in study.values()])
        if is_a_walk(self.recordings):  # The ranking shows both.
            del studies["Beside rtgait's own"]
        return [self.study(title, variants) for title, variants in studies.items()]

    def forearm(self) -> list[Sheet]:
        def errors(**options: Any) -> list[float]:
            variants = [Variant("ar-gmm", options | {"classifier": each}) for each in _FOREARM_CLASSIFIERS.values()]
            return [100 - _percent(each) for each in self.results(variants)]

        by_features = [errors(features=each) for each in _FOREARM_FEATURES.values()]
        gains = [
            (off, on, off - on, 100 * (1 - on / off) if off else 0.0)
            for off, on in zip(errors(features="ar", vote=0), by_features[1])
        ]
        delay_ms = self.results([Variant("ar-gmm", {})])[0].outcomes[0].model.notes["vote_delay_ms"]
        return [
            Sheet(
                "Error with the vote, %",
                ["classifier", *_FOREARM_FEATURES],
                list(zip(_FOREARM_CLASSIFIERS, *by_features)),
            ),
            Sheet(
                "The majority vote, on AR+RMS",
                ["classifier", "error without, %", "error with, %", "gain, points", "gain, %"],
                [[name, *row] for name, row in zip(_FOREARM_CLASSIFIERS, gains)],
                f"The vote delays each decision by {delay_ms:.0f} ms.",
            ),
        ]

    def lns(self) -> list[Sheet]:
        counts = range(10, 51, 10)
        results = self.results([Variant("lns", {"states": count}) for count in counts])
        rows = [
            [count, _percent(each), 100 * each.summary()["whole_trial_accuracy"]]
            for count, each in zip(counts, results)
        ]
        return [Sheet("The number of latent states", ["K", "per window, %", "whole trial, %"], rows)]

    def knee(self) -> list[Sheet]:
        summaries = [each.summary() for each in self.results([Variant(name, {}) for name in _PAPERS_FITS])]
        fits = [
            [name, each["fit_percent"], paper, 100 * each["accuracy"]]
            for (name, paper), each in zip(_PAPERS_FITS.items(), summaries)
        ]
        strides = [
            [number, *row]
            for number, row in enumerate(zip(*(each["stride_fits_percent"] for each in summaries[:2])), 1)
        ]
        return [
            Sheet("Free-running fit", ["model", "fit, %", "the paper's, on its own data", "label accuracy, %"], fits),
            Sheet("Fit for each stride, %", ["stride", "anfis", "narx"], strides),
        ]

    def transfer(self, pattern: str, preset: str) -> Sheet:
        """Trained on each subject or speed that the pattern finds, and tested on each of the others."""
        groups = grouped(self.protocol.prepared(self.recordings), pattern, "--across")
        require(len(groups) > 1, f"--across {pattern!r} finds only one group; it must tell at least two apart")
        folds = [
            Fold(name, files, [each for other in groups if other != name for each in groups[other]])
            for name, files in groups.items()
        ]
        outcomes, rows = self._validate([Variant(preset, {})], folds)[0].outcomes, []
        for tested, files in groups.items():
            rights = [[s.right for s, each in zip(one.scores, one.fold.test) if each in files] for one in outcomes]
            rows.append([tested, *(100 * float(np.concatenate(each).mean()) if each else None for each in rights)])
        return Sheet(f"Accuracy of {preset} across {pattern}, %", ["tested on \\ trained on", *groups], rows)

    def classifiers_by(self, pattern: str) -> Sheet:
        """The ENG paper's classifiers within each subject or speed."""
        groups = grouped(self.protocol.prepared(self.recordings), pattern, "--across")
        classifiers, usual = ENG_STUDIES["Classifiers"], Protocol.parse({}, "compare")
        variants = [Variant("wpt-gmm", each) for each in classifiers.values()]
        table = [[_percent(each) for each in self._validate(variants, usual.folds(files))] for files in groups.values()]
        note = f"Two-way ANOVA: {two_way_in_words(np.array(table).T)}."
        return Sheet(
            f"Accuracy within each {pattern}, %",
            ["group", *classifiers],
            [[name, *row] for name, row in zip(groups, table)],
            note,
        )
