"""Time from a raw frame to its decision, for each preset and for a plain version of the same model."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from importlib.resources import files
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

from rtgait.bench.plain import PlainDecoder
from rtgait.bench.signals import many_channels, signal_for
from rtgait.decoding.fit.check import FitCheck
from rtgait.decoding.model import Decoder, Model
from rtgait.errors import InputError, require
from rtgait.frames import BUDGET_S, FRAME_HZ, FRAME_S
from rtgait.learning.presets import BY_RULE, PRESETS, train
from rtgait.recordings.recording import Recording
from rtgait.sheet import Sheet

Chunk = tuple[np.ndarray, np.ndarray]
_DECISIONS = 600
_ROUNDS = 6
_SETTLING_FRAMES = 4 * FRAME_HZ
"""The fit check does all of its work only once it has a few seconds to judge."""
_ARRAY_CHANNELS, _ARRAY_HZ = 128, 30_000
"""The largest of the usual headstages, at its full rate."""
_ARRAY = f"{_ARRAY_CHANNELS} channels at {_ARRAY_HZ // 1000} kHz"


def chunks_of(model: Model, recording: Recording) -> list[Chunk]:
    """The samples and blanks from each decision to the next."""
    ends, blanks = model.timing.last_samples(len(recording)) + 1, np.resize(model.timing.blanks(), len(recording))
    return list(zip(np.split(recording.samples, ends), np.split(blanks, ends)))[:-1]


def _timed(advance: Callable[..., int], chunks: Sequence[Chunk], pause_s: float = 0.0) -> np.ndarray:
    """A row for each chunk: microseconds and the class."""
    rows = []
    for samples, blanked in chunks:
        if pause_s:
            time.sleep(pause_s)
            samples = samples.copy()  # A live frame has just been written, so it is in the cache.
        start = time.perf_counter_ns()
        code = advance(samples, blanked)
        rows.append(((time.perf_counter_ns() - start) / 1000, code))
    return np.array(rows)


def _figures(model: Model, recording: Recording, seconds: float) -> dict[str, Any]:
    chunks, result = chunks_of(model, recording), dict[str, Any]()
    for prefix, count, pause_s in ("", _DECISIONS, 0.0), ("paced_", int(seconds * FRAME_HZ / 2), FRAME_S):
        decoder, plain = Decoder(model), PlainDecoder(model)
        decoder.warm()
        some = [chunks[0], *(chunks[1:] * (count // len(chunks) + 2))][: max(count, _ROUNDS)]
        size = -(-len(some) // _ROUNDS)
        # By turns, so that a busy moment of the machine falls on both.
        turns = [
            [_timed(each.advance, some[start : start + size], pause_s) for each in (decoder, plain)]
            for start in range(0, len(some), size)
        ]
        ours, theirs = (np.concatenate(each) for each in zip(*turns))
        result |= {
            f"{prefix}median_us": float(np.median(ours[:, 0])),
            f"{prefix}p99_us": float(np.quantile(ours[:, 0], 0.99)),
        }
        result[f"{prefix}baseline_median_us"] = float(np.median(theirs[:, 0]))
        result[f"{prefix}speed_up"] = result[f"{prefix}baseline_median_us"] / result[f"{prefix}median_us"]
        result["same_decisions"] = result.get("same_decisions", True) and bool((ours[:, 1] == theirs[:, 1]).all())
    return result


def _by_channels(preset: str, seconds: float) -> dict[str, dict[str, float]]:
    result = {}
    for channels in (1, 4, 16, 32):
        recording = many_channels(4, channels)
        decoder = Decoder(train(preset, [recording]))
        decoder.warm()
        chunks = chunks_of(decoder.model, recording)
        runs = (
            _timed(decoder.advance, chunks),
            _timed(decoder.advance, chunks[: int(seconds * FRAME_HZ / 2) + 1], FRAME_S),
        )
        result[str(channels)] = {
            key: float(np.median(run[:, 0])) for key, run in zip(("median_us", "paced_median_us"), runs)
        }
    return result


def _paced(model: Model, recording: Recording, seconds: float, *, checked: bool = True) -> dict[str, float]:
    """Paced, the decoder and, if `checked`, the fit check too. The recording is played round and round."""
    decoder, fit, chunks = Decoder(model), FitCheck(model), chunks_of(model, recording)
    decoder.warm()
    fit.warm()

    def both(samples: np.ndarray, blanked: np.ndarray) -> int:
        if checked:
            fit.update(samples, blanked)
        return decoder.advance(samples, blanked)

    frames = cycle(chunks[: len(chunks) // FRAME_HZ * FRAME_HZ])
    _timed(both, list(islice(frames, _SETTLING_FRAMES)))
    times_us = _timed(both, list(islice(frames, int(seconds * FRAME_HZ) + 1)), FRAME_S)[:, 0]
    median_us, p99_us = np.quantile(times_us, [0.5, 0.99]).tolist()
    return {"paced_median_us": median_us, "paced_p99_us": p99_us, "share_of_budget": median_us / 1e6 / BUDGET_S}


def _libemg(python: str, recording: Recording) -> float:
    assert recording.labels is not None
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "emg.npz", samples=recording.samples, labels=recording.labels)
        script = files("rtgait.bench").joinpath("libemg_timing.py").read_text()
        try:
            done = subprocess.run([Path(python).absolute(), "-c", script], cwd=folder, capture_output=True, text=True)
        except OSError as error:
            raise InputError(f"{python}: cannot be run ({error.strerror}); name the environment's bin/python") from None
    require(not done.returncode, f"{python}: {done.stderr.strip().rpartition(chr(10))[2]}; install libemg==2.0.3 there")
    return float(json.loads(done.stdout.splitlines()[-1]))


def measure(seconds: float, libemg: str | None = None, *, channels: bool = False) -> dict[str, Any]:
    """`seconds` is how long each paced run lasts."""
    require(0 < seconds <= 600, f"--seconds must be above 0 and at most 600, not {seconds:g}")
    result = {}
    for preset in PRESETS:
        if preset in BY_RULE:  # They are a few comparisons, with no library form to set beside them.
            continue
        walk = signal_for(preset, 14 if PRESETS[preset] == "published.knee" else 28)
        model, unseen = train(preset, [walk]), signal_for(preset, 14, seed=1)
        result[preset] = figures = _figures(model, unseen, seconds)
        if model.signature:
            figures["with_fit_check"] = _paced(model, unseen, seconds)
        if preset == "ar-gmm" and libemg:
            figures["libemg_median_us"] = _libemg(libemg, walk)
            figures["libemg_speed_up"] = figures["libemg_median_us"] / figures["median_us"]
        if channels and preset in ("eng", "wpt-gmm"):
            figures["by_channels"] = _by_channels(preset, seconds)
        if channels and preset == "eng":
            array = many_channels(4, _ARRAY_CHANNELS, rate_hz=_ARRAY_HZ)
            array_model = train(preset, [array])
            figures["array"] = _paced(array_model, array, seconds, checked=False)
            figures["array_with_fit_check"] = _paced(array_model, array, seconds)
    return result


def sheets(result: dict[str, Any]) -> list[Sheet]:
    keys = (
        "median_us",
        "p99_us",
        "baseline_median_us",
        "speed_up",
        "paced_median_us",
        "paced_speed_up",
        "same_decisions",
    )
    header = [
        "preset",
        "median, µs",
        "p99, µs",
        "plain, µs",
        "times faster",
        "paced, µs",
        "times faster, paced",
        "same decisions",
    ]
    libemg = result["ar-gmm"]
    note = (
        "LibEMG takes {libemg_median_us:.0f} µs for ar-gmm's job, {libemg_speed_up:.0f} times as long.".format(**libemg)
        if "libemg_speed_up" in libemg
        else ""
    )
    wide = [
        [preset, count, *each.values(), each["paced_median_us"] / BUDGET_S / 1e4]
        for preset, figures in result.items()
        for count, each in figures.get("by_channels", {}).items()
    ]
    checked = [
        [name, each["paced_median_us"], each["paced_p99_us"], 100 * each["share_of_budget"]]
        for preset, figures in result.items()
        for name, each in (
            (f"{preset}, with the fit check", figures.get("with_fit_check")),
            (f"{preset}, {_ARRAY}", figures.get("array")),
            (f"{preset}, {_ARRAY}, with the fit check", figures.get("array_with_fit_check")),
        )
        if each
    ]
    tables = [
        Sheet(
            "Raw samples to decision",
            header,
            [[preset, *(each[key] for key in keys)] for preset, each in result.items()],
            note,
        ),
        Sheet(
            "Channels of 24 kHz ENG", ["preset", "channels", "median, µs", "paced, µs", "paced, % of the budget"], wide
        ),
        Sheet("Paced, against the budget", ["preset", "median, µs", "p99, µs", "median, % of the budget"], checked),
    ]
    return [sheet for sheet in tables if sheet.rows]
