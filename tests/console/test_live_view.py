"""What the daemon sends to the other processes, against the frames it was made from."""

import pickle

import numpy as np

from rtgait.messages.frame_record import FrameRecord, TrackRecord
from rtgait.service.frame_batch import FrameBatch
from rtgait.service.operator.live_view import frames_view


def records():
    rng = np.random.default_rng(0)
    for number, count in enumerate([17, 0, 3, 400]):
        samples, blanked = rng.normal(size=(count, 3)).astype(np.float32), rng.random(count) < 0.1
        missing = rng.random(count) < 0.1 if number % 2 else None
        yield FrameRecord(number, samples, blanked, missing, 1, (0.2, 0.8), (5.0,), (5.0,), 1.0, 0.001, 0.002, block=2)


def test_a_batch_arrives_as_its_frames():
    np.testing.assert_equal(pickle.loads(pickle.dumps(FrameBatch(records()))), list(records()))


def test_each_bin_holds_the_extremes_of_its_samples():
    for view, record in zip(frames_view(list(records()), [(0, 2), (0, 0)]), records(), strict=True):
        count, hidden = len(record.samples), record.blanked | (False if record.missing is None else record.missing)
        parts = [slice(k * count // 8, max(k * count // 8 + 1, (k + 1) * count // 8)) for k in range(8 * bool(count))]
        assert view["blank"] == [hidden[part].any() for part in parts]
        for key, extreme in ("low", np.min), ("high", np.max):
            expected = [[extreme(record.samples[part, column]) for part in parts] for column in (2, 0) if count]
            assert view[key] == expected


def test_a_further_sources_inputs_follow_without_their_blanked_bins():
    def with_track(count):
        samples = np.arange(2.0 * count).reshape(count, 2)
        track = TrackRecord(samples, np.arange(count) == 2, None, 0, (), 0.0, None, 0, 0.0)
        return next(records())._replace(tracks=(track,))

    empty, filled = frames_view([with_track(0), with_track(16)], [(0, 0), (1, 1), (0, 1)])
    assert filled["low"][1] == [1, None, 9, 13, 17, 21, 25, 29] and filled["high"][1][-1] == 31
    assert empty["low"] == [filled["low"][0], [], filled["low"][2]]
