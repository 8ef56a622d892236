"""Tables speak in words and units, not in keys."""

import pytest

from rtgait.sheet import pairs


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("frames", "frames"),
        ("latency_ms", "latency, ms"),
        ("rate_hz", "sampling rate, Hz"),
        ("accuracy_percent_without_blanking", "accuracy without blanking, %"),
    ],
)
def test_a_key_becomes_words_with_its_unit_last(key, label):
    assert pairs("Measured", {key: 1}).cells() == [[label, "1"]]
