"""The clinical analysis of Bae and Tomizuka: which phases a walk has, and in what order."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.engine.stage import run_rows
from rtgait.decoding.model import Model, blanked_in
from rtgait.decoding.smoothing.forward import ForwardFilter
from rtgait.errors import require
from rtgait.learning.published.insole import PHASES, contacts, stride_table
from rtgait.learning.published.smoothing import transitions_by_em
from rtgait.recordings.recording import Recording
from rtgait.sheet import Sheet, label_of

_WORDS = ("initial contact", "loading response", "mid-stance", "terminal stance", "pre-swing", "swing")
_MISSING_SHARE = 0.005
_ABNORMAL_PER_STRIDE = 0.05
_APART = np.abs((np.subtract.outer(range(6), range(6)) + 3) % 6 - 3) > 1


@dataclass(frozen=True, eq=False)
class Walk:
    name: str
    times: np.ndarray
    strides: np.ndarray
    """Strides by per cents by sensors, on the model's scale."""
    posteriors: np.ndarray
    transitions: np.ndarray
    counts: np.ndarray

    def findings(self) -> list[str]:
        shares, strides = self.posteriors.mean(axis=0), max(len(self.strides), 1)
        found = [f"{_WORDS[phase]} ({PHASES[phase]}) is missing" for phase in np.flatnonzero(shares < _MISSING_SHARE)]
        for before, after in np.argwhere(_APART & (self.counts >= max(1, _ABNORMAL_PER_STRIDE * strides))):
            count = self.counts[before, after]
            found.append(f"{_WORDS[before]} goes straight to {_WORDS[after]} {count:.0f} times in {strides} strides")
        return found

    def summary(self) -> dict[str, Any]:
        shares = self.posteriors.mean(axis=0)
        return {
            "file": self.name,
            "strides": len(self.strides),
            "phase_shares": dict(zip(PHASES, shares.tolist())),
            "missing_phases": [name for name, share in zip(PHASES, shares) if share < _MISSING_SHARE],
            "abnormal_transitions_per_stride": float(self.counts[_APART].sum() / max(len(self.strides), 1)),
            "transitions": self.transitions.tolist(),
            "findings": self.findings(),
        }


def analyse_walk(model: Model, recording: Recording) -> Walk:
    require(model.preset == "grf-hmm", f"the model is {model.preset}; train one with --preset grf-hmm on normal walks")
    model.check_rate(recording.rate_hz, recording.name)
    recording = recording.with_channels(model.channels)
    scale, templates, tracker = model.stages
    assert isinstance(tracker, ForwardFilter)
    forces = Chain(model.timing, len(model.channels), [scale]).run(
        recording.samples, blanked_in(recording, model.timing)
    )
    transitions, posteriors, counts = transitions_by_em(
        run_rows([templates], forces), tracker.transitions, tracker.initial
    )
    strides = stride_table(forces, contacts(forces, scale.load_in_weights, recording.rate_hz))  # type: ignore[attr-defined]
    return Walk(recording.name, recording.time_of(np.arange(len(forces))), strides, posteriors, transitions, counts)


def walk_sheets(walks: list[Walk]) -> list[Sheet]:
    summaries, names = [each.summary() for each in walks], [Path(each.name).name for each in walks]
    rows = [[f"{phase}, %", *(100 * each["phase_shares"][phase] for each in summaries)] for phase in PHASES]
    rows += [
        [label_of(key), *(each[key] for each in summaries)] for key in ("strides", "abnormal_transitions_per_stride")
    ]
    findings = [
        [name, text] for name, each in zip(names, summaries) for text in each["findings"] or ["nothing abnormal"]
    ]
    note = "A transition is abnormal if it joins two phases that are not neighbours. This is no diagnosis."
    return [
        Sheet("Share of each phase", ["", *names], rows),
        Sheet("Findings", ["recording", "finding"], findings, note),
        *(
            Sheet(
                f"Transitions in {name}",
                ["from \\ to", *PHASES],
                [[phase, *(f"{p:.4f}" for p in row)] for phase, row in zip(PHASES, walk.transitions)],
            )
            for name, walk in zip(names, walks)
        ),
    ]
