"""Run by the Python of LibEMG's own environment: ar-gmm's features and a discriminant, one window at a time."""

import time

import numpy as np
from libemg.emg_predictor import EMGClassifier
from libemg.feature_extractor import FeatureExtractor
from libemg.utils import get_windows

FEATURES = ["MAV", "RMS", "ZC", "SSC", "WL", "AR"]

data, extractor = np.load("emg.npz"), FeatureExtractor()
windows = get_windows(data["samples"].astype(float), 256, 32)
labels = data["labels"][255::32][: len(windows)]
# LibEMG has no GMM. Its LDA costs less than one would, which favours LibEMG.
classifier = EMGClassifier("LDA")
classifier.fit(
    {"training_features": extractor.extract_features(FEATURES, windows, {"AR_order": 6}), "training_labels": labels}
)
times = []
for window in windows[:400]:
    start = time.perf_counter()
    classifier.run(extractor.extract_features(FEATURES, window[None], {"AR_order": 6}))
    times.append(time.perf_counter() - start)
print(1e6 * np.median(times))
