"""Training on the paper's scale, and the search for a mixture's order beside scikit-learn's."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from rtgait.errors import require
from rtgait.learning.corpus import Corpus
from rtgait.learning.em import Points
from rtgait.learning.presets import train
from rtgait.learning.published.order_search import search
from rtgait.recordings.recording import Recording
from rtgait.simulation.gait import SPEEDS_CM_S
from rtgait.simulation.subject import simulate

_LARGEST_ORDER = 16


def _timed_training(preset: str, sessions: list[Recording]) -> dict[str, float]:
    """It runs in a process of its own, whose peak memory, the recordings included, is then this training's."""
    start = time.perf_counter()
    train(preset, sessions)
    peak_kb = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return {"seconds": time.perf_counter() - start, "peak_mb": int(peak_kb.split()[1]) * 1024 / 1e6}


def _orders(sessions: list[Recording]) -> dict[str, Any]:
    """On each class of wpt-gmm's own features: the first half to fit, the second to score."""
    from sklearn.mixture import GaussianMixture

    model = train("wpt-gmm", sessions[:3])
    rows, targets = Corpus.of(sessions).labelled(model.timing, model.stages[:2])
    result = {}
    for code, name in enumerate(model.classes):
        known, unseen = np.array_split(rows[targets == code], 2)
        start = time.perf_counter()
        ours = search(known)
        middle = time.perf_counter()
        swept = (GaussianMixture(order, random_state=0).fit(known) for order in range(1, _LARGEST_ORDER + 1))
        theirs = min(swept, key=lambda each: each.bic(known))
        end = time.perf_counter()
        held_out = float(Points(unseen).expect(ours)[1].mean())
        result[f"search_{name}"] = {"seconds": middle - start, "order": ours.order, "held_out_nats": round(held_out, 4)}
        result[f"bic_sweep_{name}"] = {
            "seconds": end - middle,
            "order": theirs.n_components,
            "held_out_nats": round(theirs.score(unseen), 4),
        }
    return result


def _warm_fit_s() -> float:
    """Of `emg-gait` on a minute of four-channel EMG, as `evaluate` makes dozens. The first fit loads the kernels."""
    walk, times_s = simulate(60, signal="emg"), []
    for _ in range(4):
        start = time.perf_counter()
        train("emg-gait", [walk])
        times_s.append(time.perf_counter() - start)
    return float(np.median(times_s[1:]))


def measure(count: int, seconds: float) -> dict[str, Any]:
    require(
        count > 0 and seconds >= 5 and count * seconds <= 36_000,
        "give at least one session of 5 s, and at most 10 hours in all",
    )
    sessions = [simulate(seconds, seed=seed, speed=SPEEDS_CM_S[seed % 3]) for seed in range(count)]
    result: dict[str, Any] = {"simulated_sessions": count, "seconds_each": seconds}
    for preset in ("wpt-gmm", "eng"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            result[preset] = pool.submit(_timed_training, preset, sessions).result()
    return result | _orders(sessions) | {"warm_fit_on_a_minute_of_emg_s": _warm_fit_s()}
