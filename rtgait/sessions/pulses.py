"""Every pulse of a session, as one array."""

from typing import Any

import numpy as np

from rtgait.frames import frame_start
from rtgait.messages.pulses import Fate
from rtgait.sessions.layout import PULSE_COLUMNS

_KINDS = {"frame": np.int64, "channel": np.int64, "in_burst": np.bool_, "fate": np.int8}
PULSE = np.dtype([(name, _KINDS.get(name, np.float64)) for name in PULSE_COLUMNS])
"""The fields of a PulseRecord, with the frame that planned it and its time on the session's clock."""


def pulses_of(rows: np.ndarray) -> np.ndarray:
    """From a row of numbers for each."""
    return np.rec.fromarrays(list(rows.T), dtype=PULSE).view(np.ndarray)


class OnePulseAFrame:
    """Formats 1 and 2 hold a current for each frame and channel. This makes pulses of them, piece after piece."""

    def __init__(self, about: dict[str, Any]) -> None:
        self._about, configuration = about, about["configuration"]
        self._threshold_ua = np.array([channel["threshold_ua"] for channel in configuration["channel"]], np.float64)
        self._width_us = np.array([channel["phase_width_us"] for channel in configuration["channel"]])
        self._given = Fate.NO_STIMULATOR if configuration.get("stimulator", {}).get("kind") == "none" else Fate.SENT

    def pulses(
        self,
        frames: np.ndarray,
        latency_s: np.ndarray,
        offered_ua: np.ndarray,
        sent_ua: np.ndarray,
        sham_ua: np.ndarray,
        events: list[dict[str, Any]],
    ) -> np.ndarray:
        """What was asked for is not stored, so it is given as what was allowed."""
        about, allowed_ua = self._about, np.maximum(offered_ua, sham_ua)
        threshold_ua = np.tile(self._threshold_ua, (len(frames), 1))
        for event in events:
            if event["command"] == "set" and event.get("threshold_ua") is not None:
                channel = about["stimulated"].index(event["channel"])
                threshold_ua[frames >= event["frame"], channel] = self._threshold_ua[channel] = event["threshold_ua"]
        rows, channels = np.nonzero(allowed_ua)
        current_ua, width_us = allowed_ua[rows, channels], self._width_us[channels]
        time_s = frame_start(frames[rows] + about["frames_ahead"], about["nominal_hz"]) / about["rate_hz"]
        if about["frames_ahead"] == 1:  # Otherwise a card timed them.
            time_s = time_s + latency_s[rows]
        fates = np.select(
            [sham_ua[rows, channels] > 0, sent_ua[rows, channels] > 0], [Fate.SHAM, self._given], Fate.WITHHELD
        )
        in_burst = current_ua > threshold_ua[rows, channels]
        columns = frames[rows], channels, time_s, current_ua, width_us, current_ua, width_us, in_burst, fates
        return pulses_of(np.column_stack(columns))
