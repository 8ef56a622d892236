"""A few frames on their way to the other processes."""

import pickle
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rtgait.messages.frame_record import FrameRecord


class FrameBatch(list[FrameRecord]):
    """Arrives as a plain list. Pickling an array is slow, so they travel as bytes, packed once for every process."""

    @cached_property
    def _packed(self) -> bytes:
        rows = [
            (each.number, each.samples.shape, each.samples.tobytes(), each.blanked.tobytes(), each[3:]) for each in self
        ]
        return pickle.dumps(rows, pickle.HIGHEST_PROTOCOL)

    def __reduce_ex__(self, protocol: object) -> tuple[Callable[[bytes], list[FrameRecord]], tuple[bytes]]:
        return _unpacked, (self._packed,)


def _unpacked(packed: bytes) -> list[FrameRecord]:
    return [
        FrameRecord(number, np.ndarray(shape, np.float32, samples), np.frombuffer(blanked, np.bool_), *rest)
        for number, shape, samples, blanked, rest in pickle.loads(packed)
    ]
