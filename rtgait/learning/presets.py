"""The presets, and training by name."""

import dataclasses
import importlib
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rtgait.errors import require, suggestion

if TYPE_CHECKING:
    from rtgait.decoding.model import Model
    from rtgait.recordings.recording import Recording

log = logging.getLogger(__name__)

# Each names a module in rtgait.learning that has `Options` and `fit(preset, corpus, options)`.
PRESETS = {
    "eng": "gait.preset",
    "emg-gait": "gait.preset",
    "emg-motion": "motion",
    "switch": "sensors.switch",
    "imu-gait": "sensors.imu",
    "wpt-gmm": "published.wpt_gmm",
    "ar-gmm": "published.ar_gmm",
    "lns": "published.lns",
    "grf-hmm": "published.insole",
    "grf-fuzzy": "published.insole",
    **dict.fromkeys(("anfis", "narx", "arx", "oe", "nnarx", "nnrarx", "nnarmax"), "published.knee"),
}
BY_RULE = ("switch", "imu-gait")
"""These find each step's events by rule, and are calibrated without labels."""
FOR_ELECTRODES = ("eng", "emg-gait", "emg-motion", "wpt-gmm", "ar-gmm", "lns")
_ADAPTERS = {"eng": "gait.adaptation", "emg-gait": "gait.adaptation", "emg-motion": "motion"}


def method_of(preset: str) -> Any:
    require(preset in PRESETS, f"--preset {preset!r} is not known; {suggestion(preset, PRESETS)}")
    return importlib.import_module(f"rtgait.learning.{PRESETS[preset]}")


def options_of(preset: str, options: Mapping[str, Any] | None) -> Any:
    return method_of(preset).Options.parse(dict(options or {}), f"options of {preset}")


def train(
    preset: str,
    recordings: Sequence["Recording"],
    options: Mapping[str, Any] | None = None,
    *,
    on_step: Callable[[str], None] | None = None,
    labels_from: "Model | None" = None,
) -> "Model":
    """Fit a preset. The same recordings and options give the same model. `on_step` is told what is being done.

    `labels_from` is a model that labels the recordings from its own channels, which are then not trained on.
    """
    from threadpoolctl import threadpool_limits

    from rtgait.learning import excerpts, labelling
    from rtgait.learning.corpus import Corpus, silent

    checked = options_of(preset, options)
    if labels_from and recordings:
        channels = labelling.channels_to_train(labels_from, recordings[0], electrodes=preset in FOR_ELECTRODES)
        recordings = [labelling.labelled_by(labels_from, each.with_channels(channels), each) for each in recordings]
        labelling.require_steps(labels_from, recordings)
    # The matrices are small: more threads only wait for each other, and they change the rounding.
    with threadpool_limits(1):
        model: Model = method_of(preset).fit(preset, Corpus.of(recordings, on_step or silent), checked)
    for warning in model.notes.get("warnings", ()):
        log.warning("%s: %s", recordings[0].name, warning)
    known = {excerpts.NOTE: excerpts.excerpts_of(recordings, model.channels)}
    return dataclasses.replace(model, notes={"options": checked.model_dump(), **model.notes, **known})


def adapt(
    model: "Model",
    recordings: Sequence["Recording"],
    options: Mapping[str, Any] | None = None,
    *,
    on_step: Callable[[str], None] | None = None,
) -> "Model":
    """An `eng`, `emg-gait` or `emg-motion` model, recalibrated on a short recording. The first two need no labels."""
    from threadpoolctl import threadpool_limits

    from rtgait.learning import excerpts
    from rtgait.learning.corpus import Corpus, silent

    require(model.preset in _ADAPTERS, f"a {model.preset} model cannot be adapted; train it again")
    method = importlib.import_module(f"rtgait.learning.{_ADAPTERS[model.preset]}")
    corpus = Corpus.of([each.with_channels(model.channels) for each in recordings], on_step or silent)
    checked = method.AdaptOptions.parse(dict(options or {}), "options of --adapt")
    with threadpool_limits(1):
        adapted: Model = method.adapt(model, corpus, checked)
    if not (known := model.notes.get(excerpts.NOTE)):  # With only the new ones, the old data would pass for unseen.
        return adapted
    known = known + excerpts.excerpts_of(recordings, model.channels)
    return dataclasses.replace(adapted, notes=adapted.notes | {excerpts.NOTE: known})
