"""Real-time gait phase decoding for closed-loop stimulation. The names in `__all__` are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firmware_bridge.errors import DeviceError
    from rtgait.analysis.evaluate import Evaluation, evaluate
    from rtgait.control.tally import Summary
    from rtgait.decoding.model import Decision, Decoder, Model, Prediction, predict
    from rtgait.decoding.model_file import load_model, save_model
    from rtgait.demonstration import demo
    from rtgait.errors import InputError
    from rtgait.learning.presets import adapt, train
    from rtgait.recordings.recording import Recording
    from rtgait.recordings.writing import write_csv
    from rtgait.service.daemon import run
    from rtgait.sessions.reading import read
    from rtgait.simulation.subject import simulate

# Each is imported on first use, so that `--help` and the helper processes start at once.
_HOMES = {
    "firmware_bridge.errors": ("DeviceError",),
    "rtgait.control.tally": ("Summary",),
    "rtgait.demonstration": ("demo",),
    "rtgait.errors": ("InputError",),
    "rtgait.analysis.evaluate": ("Evaluation", "evaluate"),
    "rtgait.decoding.model": ("Decision", "Decoder", "Model", "Prediction", "predict"),
    "rtgait.decoding.model_file": ("load_model", "save_model"),
    "rtgait.learning.presets": ("adapt", "train"),
    "rtgait.sessions.reading": ("read",),
    "rtgait.recordings.recording": ("Recording",),
    "rtgait.recordings.writing": ("write_csv",),
    "rtgait.service.daemon": ("run",),
    "rtgait.simulation.subject": ("simulate",),
}

__all__ = [
    "Decision", "Decoder", "DeviceError", "Evaluation", "InputError", "Model", "Prediction", "Recording", "Summary",
    "adapt", "demo", "evaluate", "load_model", "predict", "read", "run", "save_model", "simulate", "train", "write_csv",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'rtgait' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
