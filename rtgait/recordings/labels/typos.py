"""Finding a label that was mistyped, before it becomes a class of its own."""

import difflib
import re
import unicodedata
from dataclasses import replace

import numpy as np

from rtgait.errors import listing
from rtgait.recordings.names import fold
from rtgait.recordings.recording import UNLABELLED, Recording

_SLIP_SHARE = 0.02
"""With under this share of its look-alike's samples, a label is a slip."""
_SUSPECT_SHARE = 0.25
"""With under this share, it is reported but kept: one wrong row of a list of events names a whole phase."""
_ALIKE = 0.79
"""One wrong, missing or swapped letter in five."""
_FEWEST_SAMPLES = 3
_MOST_CLASSES = 100


def _letters(name: str) -> str:
    return re.sub(r"\W+", "", fold(unicodedata.normalize("NFKC", name)))


def _look_alike(one: str, other: str) -> bool:
    if re.findall(r"-?\d+", one) != re.findall(r"-?\d+", other):  # C1 and C2 are meant to differ.
        return False
    one, other = _letters(one), _letters(other)
    return bool(one) and difflib.SequenceMatcher(None, one, other).ratio() >= _ALIKE


def without_typos(recording: Recording) -> tuple[Recording, list[str]]:
    """The recording with slips of the keyboard unlabelled, and what to tell the user of its labels."""
    labels, classes = recording.labels, recording.classes
    if labels is None or len(classes) > _MOST_CLASSES:
        return recording, []
    counts = dict(zip(classes, np.bincount(labels[labels != UNLABELLED], minlength=len(classes)).tolist()))
    notices, slips = [], []
    for code, (name, count) in enumerate(counts.items()):
        commoner = [other for other in classes if 0 < count < _SUSPECT_SHARE * counts[other]]
        meant = max((other for other in commoner if _look_alike(name, other)), key=counts.__getitem__, default=None)
        if not meant and not (commoner and count < _FEWEST_SAMPLES):
            continue
        first_s = recording.time_of(np.argmax(labels == code, keepdims=True))[0]
        found = f"the label {name!r} is on only {count} of the samples, from {first_s:.3f} s"
        if meant is None:
            notices.append(f"{found}; check that it is meant")
        elif count < _SLIP_SHARE * counts[meant] or count == 1:
            notices.append(f"{found}, and looks like a mistyped {meant!r}; those samples stay unlabelled")
            slips.append(name)
        else:
            notices.append(f"{found}, and is kept as a class; correct it if {meant!r} was meant")
    kept = tuple(name for name in classes if name not in slips)
    if len(set(map(fold, kept))) < len(kept):
        notices.append(f"some of the labels {listing(kept)} differ only in letter case or spacing")
    if slips:
        labels = recording.labels_as(kept, np.arange(len(recording))).astype(labels.dtype)
    return replace(recording, labels=labels, classes=kept), notices
